"""What the parameters of a SciPy family are, and how they move its support."""

from collections.abc import Callable
from typing import Any

import numpy as np

from cgof._arrays import Params
from cgof.models import _arguments as arguments
from cgof.models._adapters.scipy.internals import ScipyFamily, integer_shapes, shape_domains
from cgof.models._parameters import Coordinates

KINKED = (
    *("dgamma", "dweibull", "gennorm", "laplace", "laplace_asymmetric", "loglaplace"),
    *("trapezoid", "triang"),
)
"""Families whose score jumps at a point that the parameters move, so that it cannot be fitted."""

_REAL_TOO = {"nbinom": "n"}
"""Shapes that SciPy calls integers, though its formulas hold for any positive number."""


def parameter_bounds(family: ScipyFamily) -> dict[str, tuple[Any, Any]]:
    """Return the bounds of every parameter, in SciPy's order."""
    bounds = shape_domains(family) | {"loc": (None, None)}
    return bounds if hasattr(family, "logpmf") else bounds | {"scale": (0, None)}


def numbers_held(name: str, bounds: Params, fixed: Params) -> Params:
    """Check that each value that a user holds fixed is one number, for one of the parameters."""
    label = f"from_scipy({name}, ...)"
    fixed = {name: value for name, value in fixed.items() if value is not None}
    arguments.check_names(bounds, **{label: fixed})
    infinite = infinite_shapes(fixed)
    finite = arguments.numbers(fixed | dict.fromkeys(infinite, 0.0), label)
    values = arguments.matching(finite, dict.fromkeys(fixed, ()), label)
    return {name: float(value) for name, value in values.items()} | infinite


def check_nothing_given(fixed: Params) -> None:
    if fixed:
        raise ValueError(
            f"This distribution has all its parameters already, so {next(iter(fixed))!r} cannot "
            "be given. Pass the family itself, as in from_scipy(scipy.stats.gamma, loc=0)."
        )


def infinite_shapes(fixed: Params) -> Params:
    """Return those that open an end, as in truncnorm(0, inf). They are no parameters of a model."""
    return {
        name: float(value)
        for name, value in fixed.items()
        if name not in ("loc", "scale") and np.shape(value) == () and value in (np.inf, -np.inf)
    }


def held_values(family: ScipyFamily, known_as: str, bounds: Params, fixed: Params) -> Params:
    """Check the values that a user holds fixed, and add those that cannot be free."""
    if known_as == "poisson_binom":
        raise ValueError("poisson_binom has a vector parameter. Write it as a cgof.Model.")
    held = numbers_held(family.name, bounds, fixed)
    integers = [name for name in integer_shapes(family) if name != _REAL_TOO.get(known_as)]
    if missing := [name for name in integers if name not in held]:
        raise ValueError(
            f"{family.name} has integer parameters, which cannot be estimated. Give them: "
            f"from_scipy({family.name}, {', '.join(f'{name}=...' for name in missing)})."
        )
    if "scale" not in bounds and held.setdefault("loc", 0.0) % 1:
        raise ValueError(
            f"from_scipy({family.name}, ...) has loc={held['loc']}, but a discrete family needs an "
            "integer."
        )
    return held


@np.errstate(all="ignore")
def trials(
    name: str, ends: Callable[[Params], Any], coordinates: Coordinates, fixed: Params
) -> Params:
    """Return a spread of members, the more extreme ones last, with each parameter as a column."""
    # An additive recurrence spreads points evenly; its irrational steps avoid special values.
    steps = np.sqrt([2, 3, 5, 7, 11, 13, 17, 19] * coordinates.size)[: coordinates.size]
    theta = 6 * (np.arange(1, 401)[:, None, None] * steps % 1) - 2.5
    theta[200:] *= 5
    params = coordinates.to_params(theta) | {k: np.full((400, 1), v) for k, v in fixed.items()}
    valid = np.flatnonzero(~np.isnan(ends(params)[0] + np.zeros((400, 1))))
    if not valid.size:
        raise ValueError(
            f"{name} has no member with {arguments.describe(fixed)}. See SciPy's "
            "documentation for the values that its parameters can take."
        )
    return {name: values[valid] for name, values in params.items()}


def moving_ends(ends: Any) -> tuple[Any, tuple[Any, Any]]:
    """Say whether each end of the support varies among members, and give the ends that do not."""
    moves = [len(np.unique(end)) > 1 for end in ends]
    low, high = (None if m else float(np.ravel(end)[0]) for m, end in zip(moves, ends, strict=True))
    return tuple(moves), (low, high)
