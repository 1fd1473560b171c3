"""Redraw the paper's figures, and print the numbers behind them."""

import argparse
import importlib
import io
import time
import warnings
from pathlib import Path
from types import ModuleType
from typing import Any

import matplotlib
from PIL import Image
from shared import Size

HERE = Path(__file__).parent
FIGURES = (
    "wild_null",
    "level_and_power",
    "dimension",
    "bound",
    "timing",
    "robustness",
    "normality_tests",
    "toggle_trajectories",
    "toggle_rejections",
    "toggle_fits",
    "galaxies",
    "bad_lengthscale",
    "bad_optimiser",
    "aggregated",
)
"""Each is a script with `measure(size)`, and `show(results)` to print and draw them."""

STYLE = {
    "font.size": 9,
    "axes.titlesize": 9.5,
    "axes.spines.top": False,
    "axes.spines.right": False,
    "legend.frameon": False,
    "legend.handlelength": 3,
}


def save(script: ModuleType, results: Any, path: Path) -> None:
    picture = io.BytesIO()
    with matplotlib.rc_context(STYLE):
        script.show(results).savefig(picture, format="png", dpi=110)
    # A palette makes the file a third of the size.
    Image.open(picture).convert("RGB").quantize(128, Image.Quantize.MAXCOVERAGE).save(
        path, optimize=True
    )


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("names", nargs="*", help=f"any of {', '.join(FIGURES)}; by default all")
    parser.add_argument(
        "--size",
        choices=("token", "default", "paper"),
        default="default",
        help="a quick check, the counts of the manual, or the paper's own, which take days",
    )
    parser.add_argument(
        "--out",
        type=Path,
        help="by default docs/paper/pictures, or docs/_build/paper-SIZE for the other sizes",
    )
    arguments = parser.parse_args()
    if unknown := [name for name in arguments.names if name not in FIGURES]:
        parser.error(f"no figure is called {', '.join(unknown)}. Choose from {', '.join(FIGURES)}.")
    scratch = HERE.parent / "_build" / f"paper-{arguments.size}"
    folder = arguments.out or (HERE / "pictures" if arguments.size == "default" else scratch)
    folder.mkdir(parents=True, exist_ok=True)

    # Several figures misuse a test on purpose. Their tables count the warnings.
    warnings.simplefilter("ignore", UserWarning)
    for name in arguments.names or FIGURES:
        print(f"\n== {name}", flush=True)
        start, script = time.process_time(), importlib.import_module(name)
        path = folder / f"{name}.png"
        save(script, script.measure(Size(arguments.size)), path)
        print(f"\nWrote {path} in {time.process_time() - start:.0f} s of CPU time.", flush=True)


if __name__ == "__main__":
    main()
