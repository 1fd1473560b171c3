"""The data's quantiles against the model's, with a band that holds a whole replicate at once."""

from typing import Any, NamedTuple

import numpy as np
from scipy.special import ndtri

from cgof._arrays import HostArray
from cgof._results.fit import Fit
from cgof._results.plots import panel
from cgof._results.plots.bands import quantile_band
from cgof._results.plots.panel import DATA, MODEL, NEUTRAL
from cgof._results.quantiles import Curve, has_counts, inverse_of, model_cdf, suits_log_scale
from cgof._results.text.numbers import confidence

_SIMULATIONS = 100_000
_FEWEST_REPLICATES, _MOST_REPLICATES = 199, 999
_EXTREME = 1e-12
"""Probabilities nearer than this to 0 or 1 have lost the digits that tell quantiles apart."""


class Scale(NamedTuple):
    """The units in which the quantiles are drawn."""

    name: str
    values: HostArray
    quantile: Curve
    seen: tuple[float, float] = (-np.inf, np.inf)
    """Beyond the last limit or bin, the curve would show the model and not the data."""
    are_counts: bool = False
    may_be_log: bool = False


def in_normal_scores(fitted: Fit) -> Scale:
    return Scale("residual", fitted.host_residuals(), ndtri)


def in_data_units(fitted: Fit) -> Scale:
    if fitted.d > 1:
        raise ValueError(
            f'kind="qq" needs one column, but the data has {fitted.d}. Use plot(), or test each '
            "column alone."
        )
    if (cdf := model_cdf(fitted, _SIMULATIONS)) is None:
        raise ValueError(
            f'kind="qq" needs the quantiles of {fitted.name}, which has neither a CDF nor '
            "draws at the fitted parameters. Use plot()."
        )
    ends = np.concatenate(fitted.recorded_ends())
    ends, reach = ends[np.isfinite(ends)], 0.5 * fitted.discrete
    return Scale(
        panel.column_name(fitted, 0),
        fitted.points[:, 0],
        inverse_of(cdf, fitted),
        (ends.min() - reach, ends.max() + reach),
        has_counts(fitted),
        suits_log_scale(fitted),
    )


def draw(result: Any, fitted: Fit, axes: Any, scale: Scale) -> None:
    n, reading = fitted.frequencies.sum(), fitted.reading

    def quantile(shares: HostArray) -> HostArray:
        return scale.quantile(np.clip(shares, _EXTREME, 1 - _EXTREME))

    count = int(np.clip(result.n_resamples, _FEWEST_REPLICATES, _MOST_REPLICATES))
    band = quantile_band(fitted, 1 - result.alpha, count)
    across, lower, upper = map(quantile, ((band.ranks + 0.5) / n, band.lower, band.upper))
    up, seen = _ranked_values(fitted, scale, band.ranks), np.ones(len(across), dtype=bool)
    are_points = band.data is None or (
        reading is not None and reading.is_exact and fitted.is_continuous
    )
    if band.data is not None:
        beyond = ((up < lower[0]) | (up > upper[-1])) & (np.abs(band.data - 0.5) > 0.5 - 1e-3 / n)
        if not are_points:
            # As in the replicates, each row is spread over its interval as the model spreads it.
            up = np.where(beyond, up, quantile(band.data))
            seen = (scale.seen[0] <= up) & (up <= scale.seen[1])
            seen = seen | ~seen.any() | beyond
        # A fit may put an end of its support on a row, whose score the test takes from further in.
        inside = (band.lower <= band.data) & (band.data <= band.upper)
        lower, upper = np.where(
            inside, [np.minimum(lower, up), np.maximum(upper, up)], [lower, upper]
        )

    is_log = scale.may_be_log and up[seen].min() > 0
    # A log axis of under a factor of 10 may have no tick.
    is_log = is_log and 0 < 10 * across.min() < across.max() and lower.min() > 0
    name = f"{confidence(result.alpha)} simultaneous band"
    name += ", with no refit" * (band.data is None)
    _draw_band(axes, across, lower, upper, is_log, name)
    axes.plot(across[[0, -1]], across[[0, -1]], color=MODEL, linewidth=1.2, label="fitted model")
    if are_points:
        axes.plot(across, up, ".", color=DATA, label="data")
    else:
        curve = seen & ~beyond
        name = "data, spread over its intervals"
        axes.plot(across[curve], up[curve], color=DATA, linewidth=2, label=name)
        if beyond.any():
            axes.plot(across[beyond], up[beyond], ".", color=DATA, label="data, far out")
    _set_limits(axes, across[seen], np.append(up[seen], across[seen]), is_log)

    panel.label(
        axes,
        panel.verdict_title(result),
        f"{scale.name}: quantiles of the fit",
        f"{scale.name}: quantiles of the data",
    )


def _draw_band(
    axes: Any, across: HostArray, lower: HostArray, upper: HostArray, is_log: bool, name: str
) -> None:
    """Fill between the bounds, and a little past the end rows so that those are not on its edge."""
    forth, back = (np.log, np.exp) if is_log else (np.asarray, np.asarray)
    x, lower, upper = (np.maximum.accumulate(forth(each)) for each in (across, lower, upper))
    hair = 1e-6 * np.ptp(x)  # for a row on which the fit has put an end of its support
    lower, upper = lower - hair, upper + hair
    margin, heights = 0.01 * np.ptp(x), np.union1d(lower, upper)
    left = np.interp(heights, upper, x, left=x[0] - margin) - margin * (heights == upper[0])
    right = np.interp(heights, lower, x, right=x[-1] + margin) + margin * (heights == lower[-1])
    style = {"color": NEUTRAL, "alpha": 0.25, "linewidth": 0, "label": name}
    axes.fill_betweenx(back(heights), back(left), back(right), **style)


def _ranked_values(fitted: Fit, scale: Scale, ranks: HostArray) -> HostArray:
    distinct, places = np.unique(scale.values, return_inverse=True)
    counts = np.bincount(places, fitted.frequencies)
    rows = np.searchsorted(np.cumsum(counts), ranks, side="right")
    if not scale.are_counts:
        return np.asarray(distinct[rows])
    # Equal counts are spread evenly over their cell, as the model's quantiles are.
    before = (np.cumsum(counts) - counts)[rows]
    return np.asarray(distinct[rows] + (ranks + 0.5 - before) / counts[rows] - 0.5)


def _set_limits(axes: Any, across: HostArray, up: HostArray, is_log: bool) -> None:
    if is_log:
        panel.use_log_axis(axes, "x")
        panel.use_log_axis(axes, "y")
    for set_limits, values in (axes.set_xlim, across), (axes.set_ylim, up):
        values = np.log(values) if is_log else values
        margin = 0.05 * (np.ptp(values) or 1.0)
        limits = np.array([values.min() - margin, values.max() + margin])
        set_limits(np.exp(limits) if is_log else limits)
