"""The fitted member of a family of one variable, with the methods of a SciPy distribution."""

from collections.abc import Callable
from dataclasses import dataclass
from typing import Any

import numpy as np

from cgof._arrays import Array, HostArray, Params
from cgof._arrays.backend import to_host
from cgof._execution.streams import as_generator
from cgof.models._arguments import describe
from cgof.models._integrated_tails import normalised_logs
from cgof.models._parts import visible
from cgof.models._prepare.prepared import PreparedModel
from cgof.models._record import ModelRecord
from cgof.models._sampling import first_beyond

_SLACK = 1e-12
"""Rounding must not carry ``ppf(cdf(k))`` on to the next count."""


@dataclass(frozen=True, repr=False)
class FittedDistribution:
    """Each method takes numbers or arrays, and gives NumPy values.

    If each row has its own distribution, they broadcast against the rows.
    """

    _model: PreparedModel
    _params: Params
    """For a batch of one."""
    _fetch: Callable[..., HostArray]

    def __repr__(self) -> str:
        shown = describe({k: np.squeeze(v) for k, v in visible(self._params).items()})
        return f"<fitted {self._model.name}: {'one for each row' if self._rows else shown}>"

    def cdf(self, x: Any) -> Any:
        """Return the chance of `x` or less."""
        return np.exp(self._logs("log_cdf", x))

    def sf(self, x: Any) -> Any:
        """Return the chance of more than `x`."""
        return np.exp(self._logs("log_sf", x))

    def pdf(self, x: Any) -> Any:
        """Return the density, or the probability of a value that has one of its own."""
        support, x = self._model.support, self._spread(x)
        inside = support.contains(x[..., None])[..., 0] & np.isfinite(x)
        inside &= (x == np.floor(x)) | (not self._model.discrete)
        safe = self._model.inside_support(np.where(inside, x, np.floor(support.middle))[..., None])
        values = np.nan_to_num(np.exp(self._logs("log_density", safe[..., 0])), posinf=np.inf)
        return np.where(np.isnan(x), np.nan, np.where(inside, values, 0.0))[()]

    pmf = pdf

    def ppf(self, q: Any) -> Any:
        """Return the least value whose `cdf` reaches `q`."""
        return self._invert("log_cdf", 1, self._spread(q))

    def isf(self, q: Any) -> Any:
        """Return the least value that is exceeded with a chance of `q` or less."""
        return self._invert("log_sf", -1, self._spread(q))

    def rvs(self, size: Any = None, random_state: Any = None) -> Any:
        """Draw values. `random_state` is a seed or a NumPy generator."""
        rng, shape = as_generator(random_state), self._rows if size is None else size
        if self._model.by_row:
            return self.ppf(rng.random(shape))
        free = self._model.coordinates.layout.shapes
        params = self._params | {name: self._params[name][0] for name in free}
        draws = self._model.sampler(params)([(rng, 1)], max(1, count := int(np.prod(shape))))
        return to_host(draws).astype(float).ravel()[:count].reshape(shape)[()]

    @property
    def _rows(self) -> tuple[int, ...]:
        sizes = {np.size(self._params.get(name, 0.0)) for name in self._model.by_row}
        return tuple(sizes - {1})

    def _spread(self, x: Any) -> HostArray:
        return np.asarray(to_host(x) + np.zeros(self._rows))

    def _logs(self, part: str, x: Any) -> HostArray:
        if not (x := self._spread(x)).size:
            return x
        points = np.nan_to_num(x, posinf=np.inf, neginf=-np.inf).reshape(
            -1, *self._rows or [x.size], 1
        )
        record = self._model._record
        logs = self._fetch(_evaluate, record._undifferenced or record, part, self._params, points)
        return np.where(np.isnan(x), np.nan, logs.reshape(x.shape))

    @np.errstate(all="ignore")
    def _invert(self, part: str, sign: int, q: HostArray) -> Any:
        wanted = sign * np.log(q)
        wanted -= _SLACK * abs(wanted) * self._model.discrete

        def is_short(x: HostArray) -> HostArray:
            logs = sign * self._logs(part, x)
            return np.where(np.isnan(logs), x < 0, logs < wanted)

        x = first_beyond(is_short, self._model._record, q.shape)
        low, high = map(np.squeeze, self._model._record._member_ends(visible(self._params)))
        x = np.select([q == (sign > 0), q == (sign < 0)], [high, low - self._model.discrete], x)
        return np.where((q >= 0) & (q <= 1), x + 0.0, np.nan)[()]


def _evaluate(model: ModelRecord, part: str, params: Params, x: Array) -> Array:
    return (
        normalised_logs(model, params, x)
        if part == "log_density"
        else getattr(model, part)(params, x)
    )
