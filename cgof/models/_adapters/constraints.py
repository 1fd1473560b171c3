"""Read bounds and supports from the distributions of PyTorch and NumPyro, which are built alike."""

from collections.abc import Iterator
from contextlib import suppress
from typing import Any

import numpy as np

from cgof._arrays import HostArray, like
from cgof._arrays.backend import to_host
from cgof.models._adapters import comes_from

_MOST_VALUES = 10
_INNER = ("base_dist", "component_distribution", "mixture_distribution", "mixing_distribution")
_SAME_SUPPORT = ("Independent", "ExpandedDistribution", "HurdleProbs", "HurdleLogits")


def nested(distribution: Any) -> Iterator[Any]:
    """Yield a distribution and those that it is made of."""
    yield distribution
    for name in _INNER:
        if (inner := getattr(distribution, name, None)) is not None:
            yield from nested(inner)


def is_plain(distribution: Any) -> bool:
    """Tell whether it is a single one of the library's own, whose constraint tells the truth."""
    kind, (_, *inner) = type(distribution), nested(distribution)
    is_composite = inner or kind.__name__ in ("MixtureGeneral", "Delta")
    return kind.__module__.startswith(("torch.", "numpyro.")) and not is_composite


def declared(distribution: Any) -> Any:
    """Return the constraint on its values, or None for a flow that states none."""
    try:
        return distribution.support
    except (AttributeError, NotImplementedError):
        return None


def _is_transformed(distribution: Any) -> bool:
    """Tell whether what it declares is the range of its last transform, and no more."""
    owner = next((kind for kind in type(distribution).__mro__ if "support" in vars(kind)), object)
    return owner.__name__ == "TransformedDistribution" and "support" not in vars(distribution)


def constraint_on(distribution: Any, name: str, value: Any) -> Any:
    """Find the constraint on the argument `name`, if it is still `value`; else return None."""
    for part in nested(distribution):
        if name in part.arg_constraints and hasattr(part, name):
            held, given = to_host(getattr(part, name)), to_host(value)
            # The argument may have been broadcast.
            same = np.allclose([held.min(), held.max()], [given.min(), given.max()])
            constraint = part.arg_constraints[name]
            # Weights may have been normalised.
            if same or type(constraint).__name__ == "_Simplex":
                return constraint
    return None


def has_valid_arguments(distribution: Any) -> bool:
    """Check them here, since the library's own checks may be off, as after `torch.compile`."""
    for part in nested(distribution):
        for name, constraint in part.arg_constraints.items():
            # A constraint that depends on other arguments cannot be checked alone.
            with suppress(AttributeError, NotImplementedError, TypeError, ValueError):
                if not to_host(constraint.check(getattr(part, name))).all():
                    return False
    return True


def is_discrete(constraint: Any) -> bool:
    try:
        return bool(constraint.is_discrete)
    except (AttributeError, NotImplementedError):
        return False


def as_bounds(constraint: Any) -> tuple[HostArray, HostArray] | str:
    """Return the ends of an interval, or else the constraint's name, such as ``"simplex"``."""
    constraint = of_one_element(constraint)
    kind = type(constraint).__name__.strip("_")
    if kind in ("Boolean", "OneHot"):
        return np.array(0.0), np.array(1.0)
    if kind == "Multinomial":
        return np.array(0.0), np.array(np.inf)
    has_end = hasattr(constraint, "lower_bound") or hasattr(constraint, "upper_bound")
    if has_end or kind in ("NoneType", "Real", "Dependent", "DependentProperty"):
        low = to_host(getattr(constraint, "lower_bound", -np.inf))
        high = to_host(getattr(constraint, "upper_bound", np.inf))
        return low.astype(float), high.astype(float)
    names = {"Simplex": "simplex", "Sphere": "sphere", "PositiveDefinite": "positive_definite"}
    return names.get(kind, kind)


def of_one_element(constraint: Any) -> Any:
    while hasattr(constraint, "base_constraint"):
        constraint = constraint.base_constraint
    return constraint


def support_of(distribution: Any, example: Any) -> tuple[HostArray, HostArray] | str:
    """Return the ends of the support. `example` is an array of the distribution's library."""
    kind = type(distribution).__name__
    if kind in _SAME_SUPPORT:
        return support_of(distribution.base_dist, example)
    if kind == "MixtureSameFamily" and not distribution.event_shape:
        return support_of(distribution.component_distribution, example)
    if declared(distribution) is None and comes_from(distribution, "zuko"):
        return _support_in_zuko(distribution, example)
    stated = as_bounds(declared(distribution))
    if not _is_transformed(distribution) or isinstance(stated, str):
        return stated
    base = support_of(distribution.base_dist, example)
    if isinstance(base, str) or any(t.domain.event_dim for t in distribution.transforms):
        return stated
    ends = [like(end, example) for end in base]
    for transform in distribution.transforms:
        ends = [transform(end) for end in ends]
    return _between(ends, stated)


def _support_in_zuko(distribution: Any, example: Any) -> Any:
    """Its distributions declare none, so it follows from those that they are made of."""
    whole, shape = as_bounds(None), distribution.event_shape
    if marginals := getattr(distribution, "marginals", None):
        boxes = [(support_of(each, example), each.event_shape) for each in marginals]
        boxes = [(whole if isinstance(ends, str) else ends, own) for ends, own in boxes]
        return tuple(
            np.hstack([np.broadcast_to(ends[i], own) for ends, own in boxes]) for i in (0, 1)
        )
    if (base := getattr(distribution, "base", None)) is None:
        return whole
    if (levels := getattr(distribution, "uniform", None)) is not None:  # It is truncated.
        return _between([base.icdf(levels.low), base.icdf(levels.high)], whole)
    ends = support_of(base, example)
    if (transform := getattr(distribution, "transform", None)) is None:
        return ends
    if isinstance(ends, str) or (transform.domain.event_dim and np.isinf(ends[0]).any()):
        return whole
    low, high = (like(np.broadcast_to(end, shape), example) for end in ends)
    first, middle, last = (transform.inv(z) for z in (low, (low + high) / 2, high))
    if to_host(abs(last - first) < 0.01 * abs(middle - first)).all():
        return ends  # The ends meet, so it maps a circle onto itself.
    return (
        _between([first, last], whole)
        if np.prod(shape) == 1 or not transform.domain.event_dim
        else whole
    )


def _between(ends: list[Any], stated: Any) -> Any:
    first, last = (to_host(end).astype(float) for end in ends)
    if np.isnan(first).any() or np.isnan(last).any():
        return stated
    return np.minimum(first, last), np.maximum(first, last)


def finite_values(distribution: Any, ends: Any) -> HostArray | None:
    """Return the few values that each column can take whatever the others are, or None."""
    constraint = of_one_element(declared(distribution))
    if type(constraint).__name__.strip("_") not in ("Boolean", "IntegerInterval"):
        return None
    low, high = ends
    alike = np.ndim(low) == np.ndim(high) == 0
    return np.arange(low, high + 1) if alike and 0 < high - low < _MOST_VALUES else None


def common_ends(
    intervals: list[tuple[HostArray, HostArray]],
) -> tuple[tuple[HostArray, HostArray], tuple[bool, bool]]:
    """Open the ends that differ among intervals, and say on which sides any did."""
    lows, highs = (np.stack(np.broadcast_arrays(*ends)) for ends in zip(*intervals, strict=True))
    same_low, same_high = (lows == lows[0]).all(axis=0), (highs == highs[0]).all(axis=0)
    ends = np.where(same_low, lows[0], -np.inf), np.where(same_high, highs[0], np.inf)
    return ends, (not same_low.all(), not same_high.all())


def compact(ends: tuple[HostArray, HostArray], shape: tuple[int, ...]) -> tuple[Any, Any]:
    """Give one number for an end that is the same throughout, or that varies within a mixture."""
    low, high = ends
    if low.shape == shape and (len(np.unique(low)) > 1 or len(np.unique(high)) > 1):
        return low, high
    return float(low.min()), float(high.max())


def is_inside(member: Any, x: Any) -> Any:
    if not _is_transformed(member):
        return member.support.check(x)
    y = x
    for transform in reversed(member.transforms):
        y = transform.inv(y)
    return member.support.check(x) & member.base_dist.support.check(y)


def has_inner_ends(distribution: Any, example: Any) -> bool:
    """Tell whether a component of a mixture ends within another, so that the density jumps."""
    for name in ("component_distribution", "base"):
        if (inner := getattr(distribution, name, None)) is None:
            continue
        ends = support_of(inner, example)
        if not isinstance(ends, str) and any(
            end.ndim > len(inner.event_shape) and (end != end[0]).any() for end in ends
        ):
            return True
    return False
