"""The picture of a result: the fit, the witness and the null distribution."""

from typing import Any

import numpy as np

from cgof._results import plot_line, plot_null, plot_plane


def draw(result: Any, fitted: Any, axes: Any) -> Any:
    panels = _new_panels() if axes is None else _given_panels(axes)
    fit, witness, null = panels
    with np.errstate(all="ignore"):
        (plot_line if fitted.problem.d == 1 else plot_plane).draw(fitted, fit, witness)
        plot_null.draw(result, null)
    if not result.reject:
        # The witness fills its panel however small it is.
        witness.title.set_text(f"{witness.get_title()}\n(this may be chance alone)")
    return panels


def _new_panels() -> Any:
    try:
        from matplotlib import pyplot
    except ImportError as error:
        raise ImportError('Result.plot needs Matplotlib: pip install "cgof[plot]"') from error
    return pyplot.subplots(1, 3, figsize=(12, 3.8), layout="constrained")[1]


def _given_panels(axes: Any) -> Any:
    panels = np.asarray(axes, dtype=object).ravel()
    if len(panels) != 3 or not all(hasattr(panel, "fill_between") for panel in panels):
        raise ValueError(
            "axes must be three Matplotlib axes, as from pyplot.subplots(1, 3)[1], or None; "
            f"not {axes!r:.100}."
        )
    return panels
