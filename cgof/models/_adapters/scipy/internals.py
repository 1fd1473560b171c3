"""Every private name of SciPy's that cgof reads, each with what serves where it is missing."""

import inspect
from typing import TYPE_CHECKING, Any, TypeAlias

import numpy as np

from cgof._arrays import HostArray, Params
from cgof.models._adapters import overrides

if TYPE_CHECKING:  # `scipy.stats` takes longer to import than all of cgof.
    from scipy.stats import rv_continuous, rv_discrete

ScipyFamily: TypeAlias = "rv_continuous | rv_discrete"


def shape_names(family: ScipyFamily) -> list[str]:
    return list((family.shapes or "").replace(",", " ").split())


def has_own(family: ScipyFamily, method: str) -> bool:
    """Tell whether a family has a formula for a method, and not SciPy's slow or rough default."""
    from scipy.stats import rv_continuous, rv_discrete

    base = rv_discrete if isinstance(family, rv_discrete) else rv_continuous
    default = getattr(base, f"_{method}", None)
    private = default is None or getattr(type(family), f"_{method}", None) is not default
    return private or overrides(family, "scipy", method)


def unchecked(family: ScipyFamily, method: str, x: HostArray, shapes: Params) -> HostArray | None:
    """Call a method without SciPy's checks, which repeat each shape for every point.

    The points must be inside the support. Returns None if the formula cannot be called so.
    """
    try:
        values = np.asarray(getattr(family, f"_{method}")(x, *shapes.values()), dtype=float)
    except Exception:  # Formulas may rely on arguments of one shape, and fail in any way.
        return None
    return values if values.shape == x.shape else None


def shape_domains(family: ScipyFamily) -> dict[str, tuple[Any, Any]]:
    """Return the bounds of each shape of a classic family."""
    # A user's subclass seldom describes its shapes. They are positive unless it checks them itself.
    low = None if has_own(family, "argcheck") else 0
    domains = dict.fromkeys(shape_names(family), (low, None))
    return domains | {shape.name: _as_bounds(shape.domain) for shape in _shape_info(family)}


def integer_shapes(family: ScipyFamily) -> list[str]:
    return [shape.name for shape in _shape_info(family) if shape.integrality]


def class_domains(kind: type) -> dict[str, tuple[Any, Any]]:
    """Return the bounds of each parameter of a class such as `scipy.stats.Normal`."""
    try:
        forms = kind._parameterizations  # type: ignore[attr-defined]
        parameters = forms[0].parameters if forms else {}
        return {name: _as_bounds(p.domain.endpoints) for name, p in parameters.items()}
    except AttributeError:
        named = inspect.signature(kind).parameters.values()
        return {
            p.name: (None, None)
            for p in named
            if p.default in (None, p.empty)
            and p.kind != p.VAR_KEYWORD
            and not p.name.endswith("_policy")
        }


def is_discrete_class(kind: type) -> bool:
    return any(base.__name__ == "DiscreteDistribution" for base in kind.__mro__)


def _shape_info(family: ScipyFamily) -> list[Any]:
    return list(family._shape_info()) if hasattr(family, "_shape_info") else []


def _as_bounds(ends: Any) -> tuple[Any, Any]:
    """An end that names another parameter is left open."""

    def number(end: Any) -> float | None:
        if isinstance(end, str) or callable(end) or abs(end) > 1e29:
            return None
        return round(float(end), 12)  # An excluded end comes moved inwards by one rounding step.

    low, high = map(number, ends)
    return low, high
