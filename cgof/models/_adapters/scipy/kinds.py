"""Reduce the kinds of object in `scipy.stats` to a family and its fixed values."""

from typing import Any

import numpy as np

from cgof._arrays import Params
from cgof.models._adapters import comes_from
from cgof.models._adapters.scipy.internals import class_domains, is_discrete_class, shape_names
from cgof.models._adapters.scipy.parameters import check_nothing_given


def is_distribution_class(value: Any) -> bool:
    """Recognise `scipy.stats.Normal` and its like. A mixture is made of objects, not numbers."""
    is_class = isinstance(value, type) and comes_from(value, "scipy.stats")
    return is_class and hasattr(value, "icdf") and not hasattr(value, "components")


def has_one_variable(family: Any) -> bool:
    """Recognise such a family, unless its parameter is itself a vector."""
    is_classic = hasattr(family, "numargs") and type(family).__name__ != "poisson_binom_gen"
    return is_classic or is_distribution_class(family)


def unfrozen(value: Any, fixed: Params) -> tuple[Any, Params]:
    """Return the family and the parameters of a distribution that has them for each row."""
    if has_one_variable(getattr(value, "dist", None)):
        return classify(value, fixed)[1:]
    if is_distribution_class(kind := type(value)) and np.ndim(value.support()[0]):
        return kind, {name: getattr(value, name) for name in class_domains(kind)}
    return value, fixed


def classify(value: Any, fixed: Params) -> tuple[str, Any, Params]:
    """Return SciPy's name for the family (empty for a user's own), the family and fixed values."""
    from scipy import stats

    univariate = (stats.rv_continuous, stats.rv_discrete)
    if isinstance(value, univariate):
        if np.any(getattr(value, "xk", np.zeros(0)) % 1):
            raise ValueError("A discrete model must take integer values. Number the categories.")
        if isinstance(value, stats.rv_histogram):  # It is one distribution, and no family.
            fixed = {"loc": 0, "scale": 1} | fixed
        built_in = type(value) is type(getattr(stats, value.name, None))
        return (value.name if built_in else ""), value, fixed
    if isinstance(getattr(value, "dist", None), univariate):
        names = [*shape_names(value.dist), "loc", "scale"]
        held = {"loc": 0} | ({"scale": 1} if isinstance(value.dist, stats.rv_continuous) else {})
        family, held = value.dist, held | dict(zip(names, value.args, strict=False)) | value.kwds
    elif (
        comes_from(value, "scipy.stats") and hasattr(value, "icdf") and not isinstance(value, type)
    ):
        family, held = _as_classic(value)
    else:
        raise TypeError(
            f"{getattr(value, '__name__', type(value).__name__)} is not a SciPy family that cgof "
            "can test. Give a family of one variable such as scipy.stats.gamma, a distribution "
            "such as scipy.stats.gamma(2), or scipy.stats.multivariate_normal. For any other, "
            "write a cgof.Model."
        )
    check_nothing_given(fixed)
    return classify(family, held)


def _as_classic(distribution: Any) -> tuple[Any, Params]:
    """Give an object such as `scipy.stats.Normal()` the interface of the classic families."""
    from scipy import stats

    low, high = distribution.support()
    if np.ndim(low) or np.isnan(low):
        raise ValueError(f"{distribution!r} must have one valid value for each parameter.")
    discrete = is_discrete_class(type(distribution))
    methods = {
        "_logpmf" if discrete else "_logpdf": distribution.logpmf
        if discrete
        else distribution.logpdf,
        "_cdf": distribution.cdf,
        "_sf": distribution.ccdf,
        "_ppf": distribution.icdf,
    }
    base = stats.rv_discrete if discrete else stats.rv_continuous
    kind = type("Classic", (base,), {name: _method(f) for name, f in methods.items()})
    family = kind(a=low, b=high, name=" ".join(str(distribution).split()))
    return family, {"loc": 0} if discrete else {"loc": 0, "scale": 1}


def _method(function: Any) -> Any:
    return lambda self, x: function(x)
