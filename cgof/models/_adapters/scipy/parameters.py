"""What the parameters of a SciPy family are, and how they move its support."""

from typing import Any

import numpy as np

from cgof._arrays import Params
from cgof.models import _arguments as arguments
from cgof.models._adapters.scipy.internals import overrides, shape_info
from cgof.models._parameters import Coordinates

KINKED = (
    *("dgamma", "dweibull", "gennorm", "laplace", "laplace_asymmetric", "loglaplace"),
    *("trapezoid", "triang"),
)
"""Families whose score jumps at a point that the parameters move, so that it cannot be fitted."""

_CIRCULAR = ("vonmises", "wrapcauchy")


def parameter_bounds(family: Any) -> dict[str, tuple[Any, Any]]:
    """Return the bounds of every parameter, in SciPy's order."""
    from scipy.stats import rv_continuous

    # A user's subclass seldom describes its shapes. They are positive unless it checks them itself.
    low = None if overrides(family, "argcheck") else 0
    bounds = dict.fromkeys((family.shapes or "").replace(",", " ").split(), (low, None))
    for shape in shape_info(family):
        # Ends that are excluded come moved inwards by one rounding step.
        ends = np.round(np.clip(np.array(shape.domain, dtype=float), -1e30, 1e30), 12)
        bounds[shape.name] = tuple(None if abs(end) > 1e29 else float(end) for end in ends)  # type: ignore[assignment]
    bounds["loc"] = (None, None)
    return bounds | {"scale": (0, None)} if isinstance(family, rv_continuous) else bounds


def held_values(family: Any, known_as: str, bounds: Params, fixed: Params) -> Params:
    """Check the values that a user holds fixed, and add those that cannot be free."""
    label = f"from_scipy({family.name}, ...)"
    if known_as == "poisson_binom":
        raise ValueError("poisson_binom has a vector parameter. Write it as a cgof.Model.")
    fixed = {name: value for name, value in fixed.items() if value is not None}
    arguments.check_names(bounds, **{label: fixed})
    values = arguments.numbers(fixed, label)
    held = {
        k: float(v) for k, v in arguments.matching(values, dict.fromkeys(values, ()), label).items()
    }
    integers = [shape.name for shape in shape_info(family) if shape.integrality]
    if "scale" not in bounds:
        held.setdefault("loc", 0.0)
        integers.append("loc")
    if missing := [name for name in integers if name not in held]:
        raise ValueError(
            f"{family.name} has integer parameters, which cannot be estimated. Give them: "
            f"from_scipy({family.name}, {', '.join(f'{name}=...' for name in missing)})."
        )
    if held.get("loc", 0) % 1 and "loc" in integers:
        raise ValueError(f"{label} has loc={held['loc']}, but a discrete family needs an integer.")
    if known_as in _CIRCULAR and (held.get("loc"), held.get("scale")) != (0, 1):
        raise ValueError(
            f"{known_as} describes angles, which cgof treats as points on a line. Centre them, "
            "and give loc=0 and scale=1."
        )
    return held


@np.errstate(all="ignore")
def trials(family: Any, coordinates: Coordinates, fixed: Params) -> Params:
    """Return a spread of members, the more extreme ones last, with each parameter as a column."""
    # An additive recurrence spreads points evenly; its irrational steps avoid special values.
    steps = np.sqrt([2, 3, 5, 7, 11, 13, 17, 19] * coordinates.size)[: coordinates.size]
    theta = 6 * (np.arange(1, 401)[:, None, None] * steps % 1) - 2.5
    theta[200:] *= 5
    params = coordinates.to_params(theta) | {k: np.full((400, 1), v) for k, v in fixed.items()}
    valid = np.flatnonzero(~np.isnan(family.support(**params)[0]))
    if not valid.size:
        raise ValueError(
            f"{family.name} has no member with {arguments.describe(fixed)}. See SciPy's "
            "documentation for the values that its parameters can take."
        )
    return {name: values[valid] for name, values in params.items()}


def moving_ends(family: Any, known_as: str, members: Params) -> tuple[Any, tuple[Any, Any]]:
    """Say whether each end of the support varies among members, and give the ends that do not."""
    # SciPy reports the whole line for pearson3, which ends two scales over its skew from loc.
    if known_as == "pearson3":
        skew, edge = (
            members["skew"],
            members["loc"] - 2 * members["scale"] / (members["skew"] + 1e-300),
        )
        ends = np.where(skew > 0, edge, -np.inf), np.where(skew < 0, edge, np.inf)
    else:
        ends = family.support(**members)
    moves = [len(np.unique(end)) > 1 for end in ends]
    low, high = (None if m else float(np.ravel(end)[0]) for m, end in zip(moves, ends, strict=True))
    return tuple(moves), (low, high)
