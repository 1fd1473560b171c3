"""What the panels share: colours, labels, and the choice of what range to show."""

import textwrap
from collections.abc import Sequence
from typing import Any

import numpy as np

from cgof._arrays import HostArray
from cgof._execution.printable import count, printable
from cgof._results.fit import Fit
from cgof._results.text import result_text
from cgof._results.text.numbers import confidence, cut

DATA, MODEL, NEUTRAL = "#3b7bbf", "#d9541e", "#777777"
STEIN_MEANING = "Where they differ: which way the data\nwould have to move to fit the model"

DRAWS = 4000

_POINTS = 240
_CAPTION_WIDTH = 62
_LONGEST_NAME = 36
_MOST_WIDENING = 6
_MOST_TICKS = 6
"""With more, numbers of six digits run together."""
_LITERAL = {"parse_math": False, "usetex": False}
"""A user's name may hold dollar signs or underscores, which are not mathematics."""


def label(axes: Any, title: str, x: str, y: str = "", notes: Sequence[str] = ()) -> None:
    """Finish a panel. The `notes` go in the legend, which finds its way round what is drawn."""
    from matplotlib import ticker

    axes.set_title(title, fontsize="medium", **_LITERAL)
    axes.set_xlabel(x, **_LITERAL)
    axes.set_ylabel(y, **_LITERAL)
    if isinstance(locator := axes.xaxis.get_major_locator(), ticker.AutoLocator):
        locator.set_params(nbins=_MOST_TICKS)
    handles, _ = axes.get_legend_handles_labels()
    handles += [axes.plot([], [], linestyle="none", label=line)[0] for line in notes]
    style = {"fontsize": "small", "framealpha": 0.8, "edgecolor": "none"}
    for text in axes.legend(handles=handles, loc="best", **style).get_texts() if handles else ():
        text.set(**_LITERAL)


def caption(axes: Any, words: str | None) -> None:
    if words:
        place = {"xycoords": axes.xaxis.label, "xytext": (0, -6), "textcoords": "offset points"}
        style = {"ha": "center", "va": "top", "fontsize": "small", **_LITERAL}
        axes.annotate(
            textwrap.fill(words, _CAPTION_WIDTH, max_lines=5, placeholder=" ..."),
            (0.5, 0),
            **place,
            **style,
        )


def grid(low: float, high: float, *, whole: bool = False, log: bool = False) -> HostArray:
    # Midpoints avoid the ends of the support, where a density may be infinite.
    shares = (np.arange(_POINTS) + 0.5) / _POINTS
    points = low * (high / low) ** shares if log else low + shares * (high - low)
    return np.unique(np.round(points)) if whole else points


def use_log_axis(axes: Any, which: str) -> None:
    from matplotlib import ticker

    axes.set(**{f"{which}scale": "log"})
    axis = getattr(axes, f"{which}axis")
    axis.set_major_formatter(ticker.StrMethodFormatter("{x:g}"))
    axis.set_minor_formatter(ticker.NullFormatter())


def bars(axes: Any, heights: HostArray, edges: HostArray, fill: float = 1, **style: Any) -> None:
    # A legend keeps clear of bars, as it does not of a filled outline.
    widths = np.diff(edges)
    axes.bar(edges[:-1] + widths / 2, heights, fill * widths, linewidth=0, alpha=0.5, **style)


def band(axes: Any, x: HostArray, ends: Any, alpha: float, linewidth: float = 0) -> None:
    words = f"{confidence(alpha)} simultaneous band"
    axes.fill_between(x, *ends, color=NEUTRAL, alpha=0.25, linewidth=linewidth, label=words)


def verdict_title(result: Any) -> str:
    return f"{shorten(result.model)}\n{result_text.verdict(result).capitalize()}"


def color_bar(axes: Any, drawn: Any, words: str) -> None:
    # An inset leaves the layout of the caller's figure alone.
    axes.figure.colorbar(drawn, cax=axes.inset_axes((1.02, 0, 0.04, 1)), label=words)


def entry(words: str) -> str:
    """Return a legend's label. Matplotlib hides one that starts with an underscore."""
    return "\N{ZERO WIDTH SPACE}" * words.startswith("_") + words


def shorten(name: str) -> str:
    return cut(printable(" ".join(name.split())), _LONGEST_NAME)


def column_name(fitted: Fit, column: int) -> str:
    if names := fitted.columns:
        return shorten(names[column])
    return "x" if fitted.d == 1 else f"column {column}"


def window(fitted: Fit, draws: HostArray | None, column: int) -> tuple[float, float]:
    """Return a range that holds the bulk of the data, and of the model unless that is far off."""
    low, high = bulk(fitted.values[:, column])
    if draws is not None:
        model_low, model_high = np.clip(
            np.quantile(draws[:, column], [0.005, 0.995]), *bulk(draws[:, column])
        )
        wider = min(low, model_low), max(high, model_high)
        if wider[1] - wider[0] <= _MOST_WIDENING * (high - low):
            low, high = wider
    margin = 0.06 * (high - low)
    floor, ceiling = fitted.support(column)
    return max(low - margin, floor), min(high + margin, ceiling)


def bulk(values: HostArray) -> tuple[float, float]:
    """Return the range of the values, without those that lie far from the rest."""
    low, high = np.quantile(values, [0.1, 0.9], method="nearest")
    reach = 4 * (high - low)
    near = values[(values >= low - reach) & (values <= high + reach)] if reach else values
    low, high = float(near.min()), float(near.max())
    return (
        (low, high) if low < high else (low - max(1, abs(low) / 10), high + max(1, abs(low) / 10))
    )


def out_of_view(data: HostArray, draws: HostArray | None, limits: Any) -> list[str]:
    """Say how much lies outside `limits`, which has a low and a high end for each column."""
    low, high = np.transpose(limits)

    def outside(points: HostArray) -> HostArray:
        return np.asarray(((points < low) | (points > high)).any(axis=1))

    lines = []
    if hidden := int(outside(data).sum()):
        lines.append(f"{count(hidden, 'observation')} out of view")
    if draws is not None and (share := outside(draws).mean()) > 0.05:
        lines.append(f"{share:.0%} of the model out of view")
    return lines
