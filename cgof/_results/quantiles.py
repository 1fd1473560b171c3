"""Quantiles of one column and of its fit, whose CDF is its own or else that of its draws."""

from collections.abc import Callable
from typing import Any

import numpy as np

from cgof._arrays import HostArray
from cgof._results.fit import Fit

Curve = Callable[[HostArray], HostArray]

_HALVINGS, _ENOUGH_ROWS = 50, 50_000
_LONG_TAIL, _WIDE_RATIO = 5, 20


def cdf_of_draws(draws: HostArray) -> Curve:
    ordered = np.sort(draws)
    return lambda points: np.searchsorted(ordered, points, side="right") / len(ordered)


def model_cdf(fitted: Fit, n_draws: int) -> Curve | None:
    if fitted.has_cdf:
        return fitted.cdf
    draws = fitted.draws(n_draws)
    return None if draws is None else cdf_of_draws(draws[:, 0])


def has_counts(fitted: Fit) -> bool:
    """A discrete model on a finite set may take other values than whole numbers."""
    return fitted.discrete and not (fitted.values % 1).any()


def suits_log_scale(fitted: Fit) -> bool:
    """Tell whether positive data has so long a right tail that it would crowd into one corner."""
    starts = fitted.recorded_ends()[0]
    if fitted.d > 1 or fitted.values.min() <= 0 or (np.isfinite(starts) & (starts <= 0)).any():
        return False
    return has_long_tail(fitted.values[:, 0], fitted.frequencies)


def rough_quantiles(values: HostArray, levels: Any, counts: HostArray | None = None) -> HostArray:
    """Of very many rows, look only at some. A table's rows all count."""
    if len(values) > _ENOUGH_ROWS and (counts is None or counts.max() == counts.min()):
        values, counts = np.random.default_rng(0).choice(values, _ENOUGH_ROWS), None
    return np.asarray(np.quantile(values, levels, weights=counts, method="inverted_cdf"))


def has_long_tail(positive: HostArray, counts: HostArray | None = None) -> bool:
    low, middle, high = rough_quantiles(positive, [0.01, 0.5, 0.99], counts)
    return bool(high - middle > _LONG_TAIL * (middle - low) and high > _WIDE_RATIO * low)


def inverse_of(cdf: Curve, fitted: Fit) -> Curve:
    """Invert the fit's CDF, with each count's probability spread evenly over its cell."""

    are_counts = has_counts(fitted)

    def smooth_cdf(x: HostArray) -> HostArray:
        if not are_counts:
            return cdf(x)
        count = np.floor(x + 0.5)
        return np.asarray(cdf(count) - (count + 0.5 - x) * (cdf(count) - cdf(count - 1)))

    # Halving on this scale reaches a far tail in few steps, and stays fine near the data.
    quartiles = rough_quantiles(fitted.points[:, 0], [0.25, 0.5, 0.75])
    centre, unit = quartiles[1], np.ptp(quartiles) or np.ptp(fitted.points) or 1.0

    def value_at(place: HostArray) -> HostArray:
        if centre > 0 and fitted.support(0)[0] == 0 and fitted.is_continuous:
            return np.asarray(centre * np.exp(np.sinh(place / 8)))  # It can come near to zero.
        return np.asarray(centre + unit * np.sinh(place))

    def quantile(shares: HostArray) -> HostArray:
        place, step = np.zeros(len(shares)), 20.0
        for _ in range(_HALVINGS):
            place += np.where(smooth_cdf(value_at(place)) < shares, step, -step)
            step /= 2
        return value_at(place)

    return quantile
