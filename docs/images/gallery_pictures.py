"""Run the examples, or those that are named, and keep what the gallery shows of each.

Needs, in a clone: pip install ".[examples,plot,jax,torch]" "dask[distributed]" scikit-learn
"""

import io
import runpy
import sys
from contextlib import redirect_stdout
from pathlib import Path

EXAMPLES = Path(__file__).parents[1] / "examples"
PICTURES = EXAMPLES / "pictures"


def draw(name):
    with redirect_stdout(io.StringIO()) as printed:
        names = runpy.run_path(str(EXAMPLES / f"{name}.py"), run_name="__main__")
    (PICTURES / f"{name}.txt").write_text(printed.getvalue(), "utf-8")

    rejected = names["results"][3] if name == "galaxies" else names["result"]
    fit, *others = rejected.plot()
    fit.figure.savefig(PICTURES / f"{name}.png", dpi=80)

    # A card shows the first panel alone, with no words.
    for axes in others:
        axes.remove()
    for words in *fit.figure.texts, *filter(None, [fit.get_legend()]):
        words.set_visible(False)
    fit.set_axis_off()
    for side in "left", "center", "right":
        fit.set_title("", loc=side)
    fit.figure.set_layout_engine("none")
    fit.figure.set_size_inches(4, 3)
    fit.set_position((0.03, 0.03, 0.94, 0.94))
    fit.figure.savefig(PICTURES / f"{name}_card.png", dpi=110)


if __name__ == "__main__":
    for name in sys.argv[1:] or sorted(path.stem for path in EXAMPLES.glob("*.py")):
        draw(name)
