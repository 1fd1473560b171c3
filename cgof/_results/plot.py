"""Choose the picture of a result or a comparison, and the axes to draw it on."""

from typing import Any

import numpy as np

from cgof._results import panel, plot_comparison, plot_line, plot_null, plot_plane, plot_qq


def draw(result: Any, fitted: Any, axes: Any, kind: str | None) -> Any:
    pictures = {None: _draw_overview, "qq": _draw_qq}
    if not (kind is None or isinstance(kind, str)) or kind not in pictures:
        raise ValueError(f"kind must be one of {list(pictures)}, not {kind!r}.")
    with np.errstate(all="ignore"):
        return pictures[kind](result, fitted, axes)


def draw_comparison(results: dict[str, Any], axes: Any) -> Any:
    fits = {name: result._fit("plot") for name, result in results.items()}
    (axes,) = _panels(axes, 1, (7.5, 4.8))
    with np.errstate(all="ignore"):
        plot_comparison.draw(results, fits, axes)
    return axes


def _draw_overview(result: Any, fitted: Any, axes: Any) -> Any:
    panels = _panels(axes, 3, (12, 4.3 if result.departure else 3.8))
    fit, witness, null = panels
    (plot_line if fitted.problem.d == 1 else plot_plane).draw(fitted, fit, witness)
    plot_null.draw(result, null)
    panel.caption(witness, result.departure)
    if not result.reject:
        # The witness fills its panel however small it is.
        witness.title.set_text(f"{witness.get_title()}\n(this may be chance alone)")
    return panels


def _draw_qq(result: Any, fitted: Any, axes: Any) -> Any:
    plot_qq.check(fitted)
    (axes,) = _panels(axes, 1, (5.4, 5.4))
    plot_qq.draw(result, fitted, axes)
    panel.caption(axes, result.departure)
    return axes


def _panels(axes: Any, count: int, size: tuple[float, float]) -> Any:
    """Return an array of `count` axes: the caller's, or those of a new figure."""
    if axes is None:
        try:
            from matplotlib import pyplot
        except ImportError as error:
            raise ImportError('plot needs Matplotlib: pip install "cgof[plot]"') from error
        return pyplot.subplots(1, count, figsize=size, layout="constrained", squeeze=False)[1][0]
    panels = np.asarray(axes, dtype=object).ravel()
    if len(panels) != count or not all(hasattr(each, "fill_between") for each in panels):
        raise ValueError(
            f"axes must be {('one', 'two', 'three')[count - 1]} Matplotlib axes, as from "
            f"pyplot.subplots(1, {count})[1], or None; not {axes!r:.100}."
        )
    return panels
