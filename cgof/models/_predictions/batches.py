"""A PyTorch or NumPyro batch of distributions, such as `flow(context)`, as one for each row."""

import copy
from collections.abc import Callable
from functools import partial
from typing import Any, Self

import numpy as np

from cgof._arrays import Array, HostArray, like
from cgof._arrays.backend import to_host
from cgof._data.alignment import RowInput
from cgof._data.covariates import Covariate, read_covariates
from cgof._execution.streams import as_generator
from cgof.models._adapters import comes_from
from cgof.models._families.beta import Beta
from cgof.models._families.binomial import Binomial
from cgof.models._families.exponential import Exponential
from cgof.models._families.gamma import Gamma
from cgof.models._families.log_normal import LogNormal
from cgof.models._families.negative_binomial import NegativeBinomial
from cgof.models._families.normal import Normal
from cgof.models._families.poisson import Poisson
from cgof.models._families.student_t import StudentT
from cgof.models._families.weibull import Weibull
from cgof.models._model import Model
from cgof.models._predictions.categorical import Categorical
from cgof.models._predictions.predicted import ForCompositeTest

Sample = Callable[[Any, np.random.Generator, int], Array]

NUMBERS_AT_ONCE = 2**15
"""A flow's activations take hundreds of times the memory of its draws."""

# A built-in family has exact tails, and takes rounded and censored data.
_BUILT_IN: dict[str, Callable[[Any], Model]] = {
    "Bernoulli": lambda its: Binomial(1, its("probs")),
    "Beta": lambda its: Beta(its("concentration1"), its("concentration0")),
    "Binomial": lambda its: Binomial(its("total_count"), its("probs")),
    "Exponential": lambda its: Exponential(1 / its("rate")),
    "Gamma": lambda its: Gamma(its("concentration"), 1 / its("rate")),
    "GammaPoisson": lambda its: NegativeBinomial(its("mean"), its("concentration")),
    "LogNormal": lambda its: LogNormal(its("scale"), np.exp(its("loc"))),
    "NegativeBinomial": lambda its: NegativeBinomial(its("mean"), its("total_count")),
    "NegativeBinomial2": lambda its: NegativeBinomial(its("mean"), its("concentration")),
    "Normal": lambda its: Normal(its("loc"), its("scale")),
    "Poisson": lambda its: Poisson(its("rate")),
    "StudentT": lambda its: StudentT(its("df"), its("loc"), its("scale")),
    "Weibull": lambda its: Weibull(its("concentration"), its("scale")),
}


def from_batch(batch: Any, name: str, sample: Sample) -> Model:
    """The first axis of the batch is the rows. Any others, and the event's, are the columns."""
    shape, kind = (*batch.batch_shape, *batch.event_shape), type(batch)
    known_as = kind.__name__.removesuffix("Probs").removesuffix("Logits")
    if np.prod(shape[1:]) == 1 and kind.__module__.startswith(("torch.", "numpyro.")):
        if known_as == "Independent":
            return from_batch(batch.base_dist, name, sample)
        if known_as == "Categorical":
            return Categorical(to_host(batch.probs).reshape(shape[0], -1))
        if known_as in _BUILT_IN:
            model = _BUILT_IN[known_as](partial(_by_row, batch, shape))
            model._row_inputs = (_rows_of(name, shape[0]), *model._row_inputs)
            return model
    return Sampled(batch, name, shape, sample)


def _by_row(batch: Any, shape: tuple[int, ...], name: str) -> HostArray:
    return np.broadcast_to(to_host(getattr(batch, name)).astype(float), shape).ravel()


def _rows_of(name: str, n: int) -> RowInput:
    remedy = "to make them columns, use Independent(model, 1) or model.to_event(1)"
    return RowInput(f"the batch of {name} distributions ({remedy})", np.zeros(n, dtype=bool))


class Sampled(ForCompositeTest):
    """Predictions that are known by their draws and their density."""

    def __init__(self, batch: Any, name: str, shape: tuple[int, ...], sample: Sample) -> None:
        super().__init__(name, discrete=False)
        self._batch, self._shape, self._sample_with = batch, shape, sample
        self._row_inputs, self._kept = (_rows_of(name, shape[0]),), np.arange(shape[0])

    def __repr__(self) -> str:
        return f"{self.name}(<by row>)"

    def sample(self, params: Any, rng: Any, n: int, *, start: Any = None) -> Array:
        """Draw a response for each row. `n` must be the number of rows."""
        self._check_length(n, len(self._kept))
        draws = self._sample_with(self._batch, as_generator(rng), 1)
        return to_host(draws).reshape(self._shape)[self._kept]

    def beside(self, x: HostArray, rng: np.random.Generator, count: int) -> tuple[HostArray, ...]:
        """Stack `(n, d)` data and `count` draws for each row, and give their log densities."""
        (rows, *_), width = self._shape, int(np.prod(self._shape[1:]))
        if x.shape[1] != width:
            raise ValueError(
                f"The data has {x.shape[1]} columns, but {self.name} predicts {width} for each of "
                f"its {rows:,} rows. Check the shapes of the data and of the network's output."
            )
        size, values, logs = max(1, NUMBERS_AT_ONCE // (rows * width)), [], []
        for done in range(0, count, size):
            draws = self._sample_with(self._batch, rng, min(size, count - done))
            values.append(to_host(draws).reshape(-1, rows, width)[:, self._kept])
            logs.append(self._logs(draws))
        whole = to_host(draws)[:1].reshape(1, *self._shape).astype(float)  # for the omitted rows
        whole[0, self._kept] = x.reshape(-1, *self._shape[1:])
        try:
            own = self._logs(like(whole, draws))
        except ValueError:  # It refuses the values outside its support.
            allowed = to_host(self._batch.support.check(like(whole, draws)))
            inside = np.asarray(allowed.reshape(rows, -1).all(axis=1))
            whole[0, ~inside] = to_host(draws)[0, ~inside]
            own = np.where(inside[self._kept], self._logs(like(whole, draws)), -np.inf)
        # A tie must not depend on which of the two has more digits.
        x = x.astype(values[0].dtype if values[0].dtype.kind == "f" else float)
        return np.concat([x[None], *values], dtype=float), np.concat([own, *logs])

    def context(self) -> tuple[Covariate, ...]:
        """Return the context that a zuko flow was called with, if its transforms have kept it."""
        steps = getattr(getattr(self._batch, "transform", None), "transforms", ())
        for step in steps if comes_from(self._batch, "zuko") else ():
            held = getattr(step, "meta", None) or getattr(step, "f", None)
            for each in (*getattr(held, "args", ()), *getattr(held, "keywords", {}).values()):
                if np.shape(each)[:-1] == self._shape[:1]:
                    columns = to_host(each)[self._kept].T
                    named = {f"context column {j}": column for j, column in enumerate(columns)}
                    return read_covariates(named, "the context")
        return ()

    def _logs(self, values: Array) -> HostArray:
        logs = to_host(self._batch.log_prob(values)).astype(float)
        return np.asarray(logs.reshape(len(logs), self._shape[0], -1).sum(axis=2)[:, self._kept])

    def _take(self, rows: HostArray) -> Self:
        if len(np.unique(rows)) < len(rows):
            raise ValueError(f"{self!r} takes no frequencies. Repeat the rows and their inputs.")
        taken = copy.copy(self)
        taken._row_inputs, taken._kept = (), self._kept[rows]
        return taken
