"""A model seen through `features`: a simulator of the features of its draws."""

from collections.abc import Callable, Iterator
from contextlib import contextmanager
from contextvars import ContextVar
from functools import partial
from typing import Any

import numpy as np

from cgof._arrays import Array, HostArray, Params, is_array
from cgof._arrays.backend import to_host
from cgof._arrays.transfer import float_like
from cgof._data.features import (
    Features,
    as_table,
    check_features_vary,
    features_of,
    has_axes,
    like_rows,
    looks_like_chains,
)
from cgof._fitting.estimate import estimate
from cgof._problems.problem import pose
from cgof.models._adapters.as_model import as_model
from cgof.models._model import Model
from cgof.models._prepare.calls import candidates, first_working, note_refusal, own_copy
from cgof.models._tree import leaves_of

_ESTIMATES: ContextVar[list[Params | None] | None] = ContextVar("estimates", default=None)


def featured(
    data: Any, model: object, features: Features | None, estimator: Any = None
) -> tuple[Any, Any]:
    """Return the data as a table, and its model. Plain rows with no `features` stay as they are."""
    if features is None and not has_axes(data):
        return data, model
    if (family := as_model(model))._has_predictors:
        if features is None:
            return data, model
        raise ValueError(
            "features needs one distribution for all rows, but a regression or a prediction has "
            "one for each. Leave features out, and pass the response itself."
        )
    table = as_table(data, features)
    is_users = family._kinds() == {Model.__name__}
    if features is None and not (is_users and (family._sample or family.simulate)):
        # Left as they are, these get an error: a user's density would not expect flat rows.
        return data if is_users or looks_like_chains(data) else table, model
    if features is None and is_array(data):
        complete = np.flatnonzero(np.isfinite(to_host(table)).all(axis=1))
        data = data if len(complete) == data.shape[0] else data[complete]
    else:
        check_features_vary(table)
    return table, Featured(data, family, features, estimator if callable(estimator) else None)


class Featured(Model):
    """Its `estimate` only gives the data's. A replicate's is taken from its raw rows as they are
    drawn: see `keeping_estimates`."""

    def __init__(self, data: Any, raw: Model, features: Features | None, estimator: Any) -> None:
        self._raw, self._features = raw, features
        self._example = data[:2, ...] if is_array(data) else data[:2]
        self._like: Array | None = None
        self._is_users = raw._kinds() == {Model.__name__} and (raw._sample or raw.simulate)
        self._fit: Callable[[Any], Any] | None = estimator or raw.estimate
        if not (self._is_users or estimator):
            self._fit = partial(_likeliest, raw)
        fitted: Any = self._fit(data) if self._fit else None
        if not self._is_users:
            init = fitted
        else:
            init = (
                raw.init(data) if callable(raw.init) else raw._tree.reported(raw.init, np.zeros(0))
            )
        super().__init__(
            init=init,
            bounds=raw.bounds,
            fixed=raw.fixed,
            start_ranges=raw.start_ranges,
            sample=self._draw_features,
            estimate=(lambda _: fitted) if self._fit else None,
            name=raw.name,
        )

    def _draw_features(self, params: Any, rng: np.random.Generator, n: int) -> HostArray:
        if (estimates := _ESTIMATES.get()) is not None:
            estimates.append(None)
        rows = like_rows(self._draw_rows(params, int(rng.integers(2**63)), n), self._example)
        if estimates is not None and self._fit:
            try:
                estimates[-1] = leaves_of(self._fit(rows))
            except Exception as error:  # It worked on the data; the result reports each failure.
                note_refusal(partial("On a replicate, estimate failed with {!r}.".format, error))
        table = features_of(rows, self._features, "the model's draws")
        return to_host(table) if is_array(table) else np.asarray(table, dtype=float)

    def _draw_rows(self, params: Any, seed: int, n: int) -> Any:
        raw = self._raw
        if not self._is_users:
            return raw.sample(params, seed, n)

        def attempt(like: Array) -> Any:
            given = {k: own_copy(v, like) for k, v in self._tree.named(params).items()}
            rng = np.random.default_rng(seed)
            if raw._sample:
                return self._tree.taking(raw._sample)(given, rng, n)
            return self._tree.taking(raw.simulate)(given, own_copy(raw.noise(rng, n), like))

        if self._like is None:
            function, data_like = raw._sample or raw.simulate, float_like(self._example)
            types = candidates(data_like, function, host_first=bool(raw._sample))
            self._like = first_working(attempt, types, f"Drawing from {raw.name} failed")[0]
        return attempt(self._like)


@contextmanager
def keeping_estimates() -> Iterator[list[Params | None]]:
    """Collect the estimate of each data set that a `Featured` draws: None where that fails."""
    token = _ESTIMATES.set(estimates := list[Params | None]())
    try:
        yield estimates
    finally:
        _ESTIMATES.reset(token)


def _likeliest(family: Model, rows: Any) -> Params:
    with pose(as_table(rows, None), family, None, estimator="mle", nan_policy="raise", rng=0) as it:
        if not it.model.has_sampler or (it.p and not (it.model.estimate or it.model.normalized)):
            raise ValueError(
                f"features needs a model that can be drawn from and fitted, but {family.name} has "
                "only an unnormalised density. Give the Model a sample function."
            )
        theta = estimate(it, None, it.samples, "mle").theta
        return {name: np.array(value) for name, value in it.model.reported(theta).items()}
