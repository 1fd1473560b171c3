"""All that is read from SciPy's private names, each with a fallback for when one has gone."""

from typing import Any


def overrides(family: Any, method: str) -> bool:
    """Tell whether a family has its own `ppf`, `rvs` or `argcheck`, in place of the generic one."""
    from scipy.stats import rv_continuous, rv_discrete

    own, *generic = (
        getattr(kind, f"_{method}", None) for kind in (type(family), rv_continuous, rv_discrete)
    )
    return own is None or own not in generic


def shape_info(family: Any) -> list[Any]:
    """List the `name`, `domain` and `integrality` of each shape, if the family tells them."""
    return list(getattr(family, "_shape_info", list)())
