"""An estimator of which nothing is known but `fit`, `score_samples` and `sample`."""

import copy
from collections.abc import Iterator
from typing import Any

import numpy as np

from cgof._arrays import HostArray, Params
from cgof.models._adapters.sklearn.clones import convergence_warnings, draws, fitted_clone
from cgof.models._model import Model


def frozen_density(fitted: Any, *, smooth: bool = True) -> Model:
    return Model(
        init={},
        log_density=(lambda _, x: _scored(fitted, x)) if smooth else None,
        sample=lambda _, rng, n: draws(fitted, rng, n),
        name=type(fitted).__name__,
    )


class RefittedDensity(Model):
    """Its parameters are the floats that a fit leaves in the estimator, under their own names."""

    _fits_itself = True

    def __init__(self, estimator: Any) -> None:
        self._estimator = estimator
        super().__init__(
            init=self._fit, estimate=self._fit, sample=self._draws, name=type(estimator).__name__
        )

    def _for_data(self, x: HostArray) -> Model:
        self._example = fitted_clone(self._estimator, x)
        self._fit(x[np.random.default_rng(0).integers(len(x), size=len(x))])
        ready = copy.copy(self)
        ready._ignored = convergence_warnings(self._example)
        # With a density from the start, one column would be fitted by its likelihood.
        ready.log_density = lambda params, x: _scored(self._member(params), x)
        return ready

    def _fit(self, x: HostArray) -> Params:
        fitted = fitted_clone(self._estimator, x)
        params = {path: vars(owner)[name] for path, owner, name in _floats(fitted)}
        if not np.allclose(_scored(self._member(params), x[:20]), _scored(fitted, x[:20])):
            raise ValueError(
                f"A fit of {self.name} holds more than arrays of floats, so cgof cannot refit it. "
                "Test it on held-out rows, inside sklearn.frozen.FrozenEstimator."
            )
        return params

    def _member(self, params: Params) -> Any:
        member = copy.deepcopy(self._example)
        for path, owner, name in list(_floats(member)):
            setattr(owner, name, np.asarray(params[path])[()])
        return member

    def _draws(self, params: Params, rng: np.random.Generator, n: int) -> HostArray:
        return draws(self._member(params), rng, n)


def _scored(fitted: Any, x: HostArray) -> HostArray:
    return np.asarray(fitted.score_samples(np.reshape(x, (len(x), -1))))


def _floats(estimator: Any, prefix: str = "") -> Iterator[tuple[str, Any, str]]:
    """Yield the path, the owner and the name of each fitted float, in inner estimators too."""
    settings = estimator.get_params(deep=False)
    for name, value in vars(estimator).items():
        if name in settings:
            continue
        if hasattr(value, "get_params"):
            yield from _floats(value, f"{prefix}{name}.")
        elif isinstance(value, float) or np.issubdtype(getattr(value, "dtype", int), np.floating):
            yield prefix + name, estimator, name
