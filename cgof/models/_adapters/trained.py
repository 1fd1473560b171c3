"""One distribution, such as a trained flow, as a model with nothing to fit."""

from dataclasses import dataclass
from inspect import signature
from typing import Any

import numpy as np

from cgof._arrays import Array, HostArray, Params, like
from cgof._arrays.backend import library_of
from cgof._arrays.transfer import empty_like, float_like
from cgof.models._adapters import comes_from
from cgof.models._adapters.distributions import DistributionModel
from cgof.models._model import Model
from cgof.models._predictions.batches import NUMBERS_AT_ONCE, from_batch
from cgof.models._prepare.calls import first_calls
from cgof.models._prepare.closures import arrays_in

_KEYS = ("key", "rng_key", "seed")


def is_trained(value: Any) -> bool:
    return not isinstance(value, type) and (hasattr(value, "log_prob") or is_uncalled_flow(value))


def is_uncalled_flow(value: Any) -> bool:
    return comes_from(value, "zuko.lazy") and not isinstance(value, type)


@first_calls()
def from_trained(trained: Any) -> Model:
    """Make a fixed model of an object with `log_prob`, and `sample` if it has one."""
    name = type(trained).__name__
    try:
        distribution = trained() if is_uncalled_flow(trained) else trained
        if np.prod(tuple(getattr(distribution, "batch_shape", ()))) > 1:
            return from_batch(distribution, name, _draw)
        draws = _first_draws(distribution)
    except (TypeError, RuntimeError, AssertionError) as error:
        raise TypeError(
            f"{name} could not draw a sample: {error!r:.200}. If it is conditional, call it with "
            "the rows' contexts first: cgof.composite_test(x, flow(context))."
        ) from error
    if draws is not None:
        declared = distribution if hasattr(distribution, "arg_constraints") else None
        return TrainedModel(declared or _Undeclared(distribution, draws.shape[1:]), name, draws)
    # Nothing shows its columns, or that `log_prob` has its constant.
    return Model(init={}, log_density=lambda _, x: distribution.log_prob(x), name=name)


def _first_draws(distribution: Any) -> Array | None:
    try:
        return _draw(distribution, np.random.default_rng(0), 2)
    except NotImplementedError:
        return None


def _draw(distribution: Any, rng: np.random.Generator, n: int) -> Array:
    """Call `sample` as its signature asks, which differs from one library of flows to the next."""
    if not callable(getattr(distribution, "sample", None)):
        raise NotImplementedError
    names = list(signature(distribution.sample).parameters)
    key = next((name for name in names if name in _KEYS), None)
    size = next((name for name in names if name != key), "shape")
    count = (n,) if "shape" in size else n
    libraries = {library_of(array) for array in arrays_in(distribution)}
    if comes_from(distribution, "torch") or "torch" in libraries:
        from cgof_torch._sampling import seeded

        with seeded(rng):
            draws = distribution.sample(count)
    elif key and (comes_from(distribution, "numpyro") or "jax" in libraries or key != "seed"):
        from cgof_jax._sampling import key_from

        draws = distribution.sample(**{key: key_from(rng), size: count})
    else:
        raise NotImplementedError
    return draws[0] if isinstance(draws, tuple) else draws  # Some add the log density.


@dataclass
class _Undeclared:
    """An object that is no `Distribution`, with the attributes by which one is read."""

    inner: Any
    event_shape: tuple[int, ...]
    batch_shape: tuple[int, ...] = ()

    def log_prob(self, x: Array) -> Array:
        return self.inner.log_prob(x)


class TrainedModel(DistributionModel):
    """It runs where the distribution's own draws lie, and is always drawn from by its sampler."""

    _is_one_member = True

    def __init__(self, distribution: Any, name: str, draws: Array) -> None:
        self.library, self._like = library_of(draws), empty_like(float_like(draws))
        super().__init__(lambda: distribution, {}, {}, name)

    def __repr__(self) -> str:
        return f"{self.name}(fixed)"

    def _sample_with(self, distribution: Any, rng: np.random.Generator, n: int) -> Array:
        is_wrapped = isinstance(distribution, _Undeclared)
        return _draw(distribution.inner if is_wrapped else distribution, rng, n)

    def _draws(self, params: Params, rng: np.random.Generator, n: int) -> HostArray:
        size = max(1, NUMBERS_AT_ONCE // int(np.prod(self.shape)))
        counts = [min(size, n - done) for done in range(0, n, size)]
        return np.concat([DistributionModel._draws(self, params, rng, count) for count in counts])

    def _converted(self, values: Any) -> Array:
        return like(np.array(values, dtype=float), self._like)
