"""The data's quantiles against the model's, with a band that holds a whole replicate at once."""

from collections.abc import Callable
from typing import Any

import numpy as np
from scipy.special import ndtr, ndtri

from cgof._arrays import HostArray
from cgof._discrepancies.score_views import LEVELS
from cgof._results.fit import Fit
from cgof._results.plots import panel
from cgof._results.plots.panel import DATA, MODEL, NEUTRAL
from cgof._results.text import result_text

_MOST_DOTS = 400
_UNFITTED_REPLICATES = 999
_SIMULATIONS = 20_000
_HALVINGS = 50


def has_shape(result: Any) -> bool:
    """The regression of a response with two values tests no shape, and keeps no curves."""
    return not result.normal_scores or bool(result._fitted.excess.size)


def check(fitted: Fit) -> None:
    if fitted.d > 1:
        raise ValueError(
            f'kind="qq" needs one column, but the data has {fitted.d}. Use plot(), or test each '
            "column alone."
        )


def draw(result: Any, fitted: Fit, axes: Any) -> None:
    n, quantile = fitted.n, _quantile_function(fitted)
    refitted = result.normal_scores and has_shape(result)
    excess = fitted.excess if refitted else _excess_of_one_member(n)
    assert excess is not None
    lower, upper = envelope(excess[1:], 1 - result.alpha, n)

    # The band bounds the share of the data below each of the model's quantiles. So each height
    # has a range of positions, which end where the extreme rows are drawn.
    def position(shares: HostArray) -> HostArray:
        return quantile(np.clip(ndtr(LEVELS) + shares, 0.5 / n, 1 - 0.5 / n))

    heights, ends = quantile(ndtr(LEVELS)), quantile(np.array([0.5 / n, 1 - 0.5 / n]))
    name = f"{100 * (1 - result.alpha):.4g}% simultaneous band"
    name += "" if refitted else ", with no refit"
    band = {"color": NEUTRAL, "alpha": 0.25, "linewidth": 0, "label": name}
    axes.fill_betweenx(heights, position(lower), position(upper), **band)
    axes.plot(ends, ends, color=MODEL, linewidth=1.2, label="fitted model")

    reading, ranks = fitted.reading, _spread_ranks(n)
    across, up = quantile((ranks + 0.5) / n), _sorted_values(fitted)[ranks]
    if not (refitted and reading) or (reading.is_exact and not reading.line.discrete):
        axes.plot(across, up, ".", color=DATA, label="data")
    else:
        # As in the replicates, each row is spread over its interval as the model would spread it.
        seen = _within_data(fitted, heights, ndtr(LEVELS) + excess[0])
        curve = position(excess[0])[seen], heights[seen]
        axes.plot(*curve, color=DATA, linewidth=2, label="data, spread over its intervals")
        # The curve ends with the levels, and must not hide the outliers beyond them.
        beyond = (up < heights[0]) | (up > heights[-1])
        axes.plot(across[beyond], up[beyond], ".", color=DATA)
        across, up = np.append(curve[0], across[beyond]), np.append(curve[1], up[beyond])
    _set_limits(axes, across, np.append(up, across))

    column = "normal score" if fitted.by_row else panel.column_name(fitted, 0)
    title = f"{panel.shorten(result.model)}\n{result_text.verdict(result).capitalize()}"
    panel.label(axes, title, f"{column}: quantiles of the fit", f"{column}: quantiles of the data")
    panel.note(axes, [])


def envelope(curves: HostArray, share: float, n: int) -> tuple[HostArray, HostArray]:
    """Return the bounds within which `share` of the `(replicates, levels)` curves lie entirely.

    Each level is scaled by its own reach on either side, since the counts in a tail are skewed.
    """
    curves = curves[np.isfinite(curves).all(axis=1)]
    if not len(curves):
        return np.full(len(LEVELS), np.nan), np.full(len(LEVELS), np.nan)
    low, middle, high = np.quantile(curves, [0.025, 0.5, 0.975], axis=0)
    # Half a row's share keeps one rare row in a far tail from setting the width everywhere.
    down, up = np.hypot(middle - low, 0.5 / n), np.hypot(high - middle, 0.5 / n)
    reaches = np.maximum((middle - curves) / down, (curves - middle) / up).max(axis=1)
    reach = np.quantile(reaches, share, method="higher")
    return middle - reach * down, middle + reach * up


def _excess_of_one_member(n: int) -> HostArray:
    """A test that did not use normal scores has no refitted curves, so take the fit as given."""
    cells = np.diff(ndtr(LEVELS), prepend=0, append=1)
    counts = np.random.default_rng(0).multinomial(n, cells, 1 + _UNFITTED_REPLICATES)
    return np.asarray(np.cumsum(counts, axis=1)[:, :-1] / n - ndtr(LEVELS))


def _within_data(fitted: Fit, heights: HostArray, shares: HostArray) -> HostArray:
    """Beyond the last row, limit or bin, the curve would show the model and not the data."""
    reading = fitted.reading
    seen = np.abs(shares - 0.5) < 0.5 - 0.25 / fitted.n
    if reading and not fitted.by_row:
        ends = np.concatenate([reading.low, reading.high])
        ends, reach = ends[np.isfinite(ends)], 0.5 * reading.line.discrete
        seen &= (ends.min() - reach <= heights) & (heights <= ends.max() + reach)
    return np.asarray(seen | ~seen.any())


def _sorted_values(fitted: Fit) -> HostArray:
    if fitted.by_row:
        return np.sort(fitted.host_residuals())
    values = np.sort(fitted.points[:, 0])
    if not fitted.discrete:
        return values
    # Equal counts are spread evenly over their cell, as the model's quantiles are.
    first, after = (np.searchsorted(values, values, side) for side in ("left", "right"))
    return np.asarray(values + (np.arange(len(values)) + 0.5 - first) / (after - first) - 0.5)


def _spread_ranks(n: int) -> HostArray:
    """Return every rank, or else ranks that are even in normal scores and so keep the tails."""
    if n <= _MOST_DOTS:
        return np.arange(n)
    scores = np.linspace(-1, 1, _MOST_DOTS) * ndtri(1 - 0.5 / n)
    return np.unique((n * ndtr(scores)).astype(int))


def _quantile_function(fitted: Fit) -> Callable[[HostArray], HostArray]:
    """Invert the model's CDF, with each count's probability spread evenly over its cell."""
    if fitted.by_row:
        return ndtri  # type: ignore[no-any-return]
    if (cdf := panel.model_cdf(fitted, _SIMULATIONS)) is None:
        raise ValueError(
            f'kind="qq" needs the quantiles of {fitted.name}, which has neither a CDF nor '
            "draws at the fitted parameters. Use plot()."
        )

    def smooth_cdf(x: HostArray) -> HostArray:
        if not fitted.discrete:
            return cdf(x)
        count = np.floor(x + 0.5)
        return np.asarray(cdf(count) - (count + 0.5 - x) * (cdf(count) - cdf(count - 1)))

    # Halving on this scale reaches a far tail in few steps, and stays fine near the data.
    quartiles = np.quantile(fitted.points, [0.25, 0.5, 0.75])
    centre, unit = quartiles[1], np.ptp(quartiles) or np.ptp(fitted.points) or 1.0

    def quantile(shares: HostArray) -> HostArray:
        place, step = np.zeros(len(shares)), 20.0
        for _ in range(_HALVINGS):
            place += np.where(smooth_cdf(centre + unit * np.sinh(place)) < shares, step, -step)
            step /= 2
        return np.asarray(centre + unit * np.sinh(place))

    return quantile


def _set_limits(axes: Any, across: HostArray, up: HostArray) -> None:
    for set_limits, values in (axes.set_xlim, across), (axes.set_ylim, up):
        margin = 0.05 * (np.ptp(values) or 1.0)
        set_limits(values.min() - margin, values.max() + margin)
