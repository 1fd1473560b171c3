"""A Gaussian kernel density estimate, whose libraries give no score and are slow for a test."""

from collections.abc import Iterator
from dataclasses import replace
from typing import Any

import numpy as np
from scipy.special import logsumexp, softmax

from cgof._arrays import HostArray, Params
from cgof.models._model import Model
from cgof.models._record import Requirements

_PAIRS_AT_ONCE = 2**17


class KernelDensityModel(Model):
    """A weighted sum of normals at the `(m, d)` centres, all with the Cholesky factor `factor`."""

    _in_doubt = False

    def __init__(self, centres: HostArray, weights: Any, factor: HostArray, name: str) -> None:
        self._origin, self._factor, self._inverse = centres.mean(0), factor, np.linalg.inv(factor)
        self._centres = self._whitened(centres)
        weights = np.ones(len(centres)) if weights is None else np.array(weights)
        self._weights = weights / weights.sum()
        with np.errstate(divide="ignore"):
            self._offsets = np.log(self._weights) - (self._centres**2).sum(axis=1) / 2
        super().__init__(
            init={},
            log_density=self._log_density,
            score=self._score,
            sample=self._draws,
            normalized=True,
            name=name,
        )

    def _whitened(self, x: HostArray) -> HostArray:
        return np.asarray((np.reshape(x, (len(x), -1)) - self._origin) @ self._inverse.T)

    def _exponents(self, z: HostArray) -> Iterator[HostArray]:
        """Yield the log of each centre's term, but for −|z|²/2, for some of the rows at a time."""
        size = max(1, _PAIRS_AT_ONCE // len(self._centres))
        return (z[i : i + size] @ self._centres.T + self._offsets for i in range(0, len(z), size))

    def _log_density(self, params: Params, x: HostArray) -> HostArray:
        z = self._whitened(np.asarray(x))
        sums = np.concat([logsumexp(terms, axis=1) for terms in self._exponents(z)])
        constant = np.log(np.diag(self._factor) * np.sqrt(2 * np.pi)).sum()
        return np.asarray(sums - (z**2).sum(axis=1) / 2 - constant)

    def _score(self, params: Params, x: HostArray) -> HostArray:
        z = self._whitened(np.asarray(x))
        near = np.concat([softmax(terms, axis=1) @ self._centres for terms in self._exponents(z)])
        return np.reshape((near - z) @ self._inverse, x.shape)

    def _draws(self, params: Params, rng: np.random.Generator, n: int) -> HostArray:
        picked = rng.choice(self._centres, n, p=self._weights)
        return np.asarray(self._origin + rng.normal(picked) @ self._factor.T)

    def _requirements(self, d: int) -> Requirements:
        return replace(super()._requirements(d), dimension=len(self._origin))
