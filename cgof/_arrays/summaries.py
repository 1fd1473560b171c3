"""Summaries of samples. Each keeps the axis that it reduces."""

from cgof._arrays import Array, namespace, or_else


def mean(x: Array, axis: int = -1) -> Array:
    return namespace(x).mean(x, axis=axis, keepdims=True)


def order_statistics(x: Array, ranks: slice, axis: int = -1) -> Array:
    ordered = namespace(x).sort(x, axis=axis, stable=False)
    return ordered[(..., ranks, *[slice(None)] * (-1 - axis))]


def median(x: Array, axis: int = -1) -> Array:
    n = x.shape[axis]
    return mean(order_statistics(x, slice((n - 1) // 2, n // 2 + 1), axis), axis)


def robust_spread(deviations: Array, axis: int = -1) -> Array:
    """Estimate a normal standard deviation despite outliers. It is never zero."""
    xp = namespace(deviations)
    distances = xp.abs(deviations)
    spread = 1.4826 * median(distances, axis)
    # Where over half of the values are tied, their mean distance must do.
    spread = xp.where(spread == 0, 1.2533 * mean(distances, axis), spread)
    return or_else(spread != 0, spread, 1.0)


def ceiling(logs: Array, axis: int = -1) -> Array:
    """Return a whole number just above the largest value, by which to shift before `exp`.

    Being whole it has no derivative. That of a maximum can be NaN in compiled code.
    """
    xp = namespace(logs)
    peak = xp.ceil(xp.max(logs, axis=axis, keepdims=True))
    return or_else(xp.isfinite(peak), peak, 0.0)


def log_sum_exp(logs: Array, axis: int = -1) -> Array:
    xp, shift = namespace(logs), ceiling(logs, axis)
    return shift + xp.log(xp.sum(xp.exp(logs - shift), axis=axis, keepdims=True))
