"""The log-normal family in any dimension. It is private, as a default of `compare`."""

from dataclasses import replace
from typing import Any

import numpy as np

from cgof._arrays import Array, HostArray, Params, namespace
from cgof.models._families.built_in import POSITIVE, BuiltIn
from cgof.models._families.multivariate_normal import MultivariateNormal
from cgof.models._parts import formula, from_data
from cgof.models._record import Requirements

_LOGS = MultivariateNormal()


class MultivariateLogNormal(BuiltIn):
    """The logarithms of the columns are normal, with parameters ``"mean"`` and ``"cov"``."""

    def __init__(self) -> None:
        super().__init__(dict.fromkeys(["mean", "cov"]), _LOGS.bounds, support=POSITIVE)

    @formula
    def log_density(self, params: Params, x: Array) -> Array:
        xp = namespace(x)
        return _LOGS.log_density(params, xp.log(x)) - xp.sum(xp.log(x), axis=-1)

    @formula
    def score(self, params: Params, x: Array) -> Array:
        return (_LOGS.score(params, namespace(x).log(x)) - 1) / x

    @from_data
    def estimate(self, x: Array) -> Params:
        return dict(_LOGS.estimate(namespace(x).log(x)))

    init = estimate

    def _draw(self, params: Params, rng: np.random.Generator, shape: Any) -> HostArray:
        return np.asarray(np.exp(_LOGS._draw(params, rng, shape)))

    _units = staticmethod(_LOGS._units)
    _shaped = staticmethod(_LOGS._shaped)
    _dimension = staticmethod(_LOGS._dimension)

    def _requirements(self, d: int) -> Requirements:
        return replace(_LOGS._requirements(d), support=(0.0, np.inf))
