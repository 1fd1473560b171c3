"""SciPy's distributions of several variables."""

from typing import Any

import numpy as np

from cgof._arrays import Params
from cgof.models._adapters import overrides
from cgof.models._adapters.kernel_density import KernelDensityModel
from cgof.models._adapters.scipy.parameters import check_nothing_given
from cgof.models._families.dirichlet import Dirichlet
from cgof.models._families.multivariate_normal import MultivariateNormal
from cgof.models._families.multivariate_student_t import MultivariateStudentT
from cgof.models._families.von_mises_fisher import VonMisesFisher
from cgof.models._model import Model

_FAMILIES: dict[str, tuple[type[Model], tuple[str, ...]]] = {
    "multivariate_normal": (MultivariateNormal, ("mean", "cov")),
    "multivariate_t": (MultivariateStudentT, ("df", "loc", "shape")),
    "dirichlet": (Dirichlet, ("alpha",)),
    "vonmises_fisher": (VonMisesFisher, ("mu", "kappa")),
}
_METHODS = ("logpdf", "pdf", "evaluate", "resample", "rvs")
_COUNTS = ("multinomial_frozen", "multivariate_hypergeom_frozen")


def several_variables(value: Any, fixed: Params) -> Model | None:
    """Return the model, or None for anything that is not one of these."""
    kinds = [kind.__name__ for kind in type(value).__mro__]
    is_several = {"gaussian_kde", "multi_rv_frozen", "multi_rv_generic"}.intersection(kinds)
    if is_several and overrides(value, "scipy", *_METHODS):
        check_nothing_given(fixed)
        return _by_its_methods(value, kinds)
    for name, (family, names) in _FAMILIES.items():
        if f"{name}_gen" in kinds:
            if unknown := sorted(set(fixed) - set(names)):
                raise ValueError(f"{name} has {' and '.join(names)}, but not {unknown[0]!r}.")
            return family(**fixed)
        if f"{name}_frozen" in kinds:
            check_nothing_given(fixed)
            return family(**{key: getattr(value, key) for key in names})
    if "gaussian_kde" in kinds:
        check_nothing_given(fixed)
        factor = np.linalg.cholesky(value.covariance)
        return KernelDensityModel(value.dataset.T, value.weights, factor, kinds[0])
    if kinds[0] in _COUNTS:
        check_nothing_given(fixed)
        return _counts(value, kinds[0].removesuffix("_frozen"))
    return None


def _by_its_methods(value: Any, kinds: list[str]) -> Model:
    """A subclass may be any distribution, so none of the formulas of its base can serve."""
    if "gaussian_kde" not in kinds:
        raise TypeError(
            f"{kinds[0]} overrides methods of SciPy's {kinds[1]}, so it may be another "
            "distribution. Pass them to a model: cgof.Model(init={}, log_density=lambda _, x: "
            "dist.logpdf(x), sample=lambda _, rng, n: dist.rvs(size=n, random_state=rng))."
        )
    by_logs = overrides(value, "scipy", "logpdf") or not overrides(
        value, "scipy", "pdf", "evaluate"
    )
    return Model(
        init={},
        log_density=lambda _, x: value.logpdf(x.T) if by_logs else np.log(value.pdf(x.T)),
        sample=lambda _, rng, n: value.resample(n, seed=rng).T,
        name=kinds[0],
    )


def _counts(frozen: Any, name: str) -> Model:
    if np.ndim(frozen.mean()) > 1:
        raise ValueError(f"This {name} is a batch of distributions. Give it one n and one vector.")
    return Model(
        init={},
        support=(0, None),
        log_density=lambda _, x: frozen.logpmf(np.asarray(x).astype(int)),
        sample=lambda _, rng, n: frozen.rvs(size=n, random_state=rng),
        normalized=True,
        discrete=True,
        name=name,
    )
