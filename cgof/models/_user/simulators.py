"""A user's `simulate` with its `noise`, and a black-box `sample`, as simulators."""

import warnings
from collections.abc import Callable
from typing import Any

import numpy as np

from cgof._arrays import Array, HostArray, Params
from cgof._backend import to_host
from cgof.models._arguments import describe
from cgof.models._support import Support
from cgof.models._user.dialect import HOST, Dialect, as_numbers, dialects, first_working
from cgof.models._user.evaluation import Evaluation
from cgof.models._user.parameters import Parameters, WithTangents, aligned, finite_rows
from cgof.models._user.part import Part, ShapeError, require_finite, with_shape
from cgof.models._user.sensitivity import jumps, reach

AT_START = "Check init, and give bounds that keep the parameters where the function works."


def draw_noise(noise: Callable[..., Any], rng: np.random.Generator, n: int) -> HostArray:
    try:
        output = noise(rng, n)
        values = np.array(to_host(output))
    except Exception as error:
        raise ValueError(
            f"The model's noise(rng, {n}) failed with {error!r}. It gets a NumPy Generator, and "
            "must return one NumPy array of n rows."
        ) from error
    if values.shape[:1] != (n,) or values.dtype.kind not in "biuf":
        raise ValueError(
            f"The model's noise(rng, {n}) returned {type(output).__name__} of shape "
            f"{values.shape}, but it must return one array of numbers, of shape ({n}, ...)."
        )
    if not np.isfinite(values).all():
        raise ValueError("The model's noise returned NaN or infinity, but it must be finite.")
    return values.astype(float) if values.dtype.kind == "f" else values


def in_support(draws: HostArray, support: Support, discrete: bool, params: Params) -> HostArray:
    """Make a data set NaN if it leaves the support, and raise if all of them do."""
    valid = support.contains(draws) & (draws == np.round(draws) if discrete else True)
    kept = np.asarray(valid.all(axis=(1, 2)))
    if not kept.any() and (finite := finite_rows(draws)).any():
        wanted = f"{'integers' if discrete else 'values'} from {support.low} to {support.high}"
        raise ValueError(
            f"The model's sample or simulate, at {describe(params)}, returned "
            f"{draws[finite][~valid[finite]][0]:.6g}, but the model's support is {wanted}. "
            "Correct the function, or support= and discrete=."
        )
    return np.where(kept[:, None, None], draws if discrete else support.clip(draws), np.nan)


def _check_randomness(name: str, draw: Callable[[int], HostArray]) -> HostArray:
    """Check that a function takes its randomness from its generator; return one draw."""
    first = draw(0)
    if not np.array_equal(first, draw(0), equal_nan=True):
        warnings.warn(
            f"The model's {name} gave different values for the same rng, so the result cannot be "
            "reproduced and a fit by simulation may fail. Take all random numbers from rng, or "
            "seed another library with rng.integers(2**31).",
            stacklevel=2,
        )
    elif len(np.unique(first)) > 1 and all(np.array_equal(first, draw(s)) for s in range(1, 9)):
        raise ValueError(
            f"The model's {name} returns the same values for every rng, which would make all "
            "replicates alike. Take the random numbers from the rng that it is given."
        )
    return first


class Simulator:
    """`simulate(params, noise)`, differentiated if it is free of jumps."""

    def __init__(
        self,
        simulate: Callable[..., Array],
        noise: Callable[..., Any],
        parameters: Parameters,
        theta: HostArray,
        shape: tuple[int, int],
        *,
        like: Array,
        rough: bool,
    ) -> None:
        self._noise, (n, d) = noise, shape
        trial = _check_randomness(
            "noise", lambda seed: draw_noise(noise, np.random.default_rng(seed), n)
        )
        evaluation = Evaluation(
            Part("simulate", simulate, d),
            parameters,
            theta,
            trial,
            like=like,
            standard_input=draw_noise(noise, np.random.default_rng(0), 32),
            points=False,
        )
        part, params = evaluation.part, parameters.one(theta)
        first = part.checked(params, trial, AT_START)
        if not np.allclose(first, part(params, trial), rtol=0, atol=1e-4 * first.std()):
            raise ValueError(
                f"{part.subject(params)} gave different values for the same noise. Draw all "
                "random numbers in noise(rng, n), or give sample(params, rng, n) instead."
            )
        self.simulate = evaluation.values
        if not rough and theta.size:
            widths = reach(self.simulate, theta, trial[None], parameters.coordinates.capped)
            rough = jumps(self.simulate, theta, trial[None], widths, part.precision)
        self.with_tangents: WithTangents | None = (
            None if rough else evaluation.tangents(self.simulate, part.precision)
        )
        self._part = part

    def noise(self, rng: np.random.Generator, count: int, m: int) -> HostArray:
        return np.stack([draw_noise(self._noise, rng, m) for _ in range(count)])

    def explain(self, params: Params, noise: HostArray, remedy: str) -> None:
        """Raise the error that made a simulation NaN."""
        self._part.checked(params, noise, remedy)


class BlackBox:
    """`sample(params, rng, n)` on common random numbers: its noise is a seed and a size."""

    with_tangents = None

    def __init__(
        self, sample: Callable[..., Any], parameters: Parameters, given_fixed: Params, d: int | None
    ) -> None:
        self._sample, self._parameters, self._d = sample, parameters, d
        self._dialect = HOST
        # Generators refuse a count, such as a number of trials, that has become a float.
        self._counts = {
            name: value for name, value in given_fixed.items() if isinstance(value, int)
        }

    def first_draw(self, params: Params, seed: int, n: int, like: Array) -> HostArray:
        """Draw where the function has to work, and keep the dialect in which it does."""
        self._dialect, output = first_working(
            lambda dialect: self._raw(dialect, params, seed, n),
            dialects(like, host_first=True),
            f"{self.subject(params)} failed",
        )
        return np.asarray(with_shape(output, n, self._d, lambda: self.subject(params)))

    def check(self, params: Params, n: int, like: Array) -> None:
        first = _check_randomness("sample", lambda seed: self.first_draw(params, seed, n, like))
        require_finite(first, self.subject(params), AT_START)

    def noise(self, rng: np.random.Generator, count: int, m: int) -> HostArray:
        return np.stack([rng.integers(2**53, size=count), np.full(count, m)], axis=1)

    def simulate(self, theta: HostArray, noise: HostArray) -> HostArray:
        m = int(noise[0, 1])
        theta, noise = aligned(theta, noise)
        draws = np.full((len(theta), m, self._d or 1), np.nan)
        for row, params in enumerate(self._parameters.each(theta)):
            try:
                if params is not None:
                    draws[row] = self._draw(params, noise[row])
            except ShapeError:
                raise
            except self._dialect.domain_errors:
                continue
        return draws

    def explain(self, params: Params, noise: HostArray, remedy: str) -> None:
        """Raise the error that made a simulation NaN."""
        try:
            draws = self._draw(params, noise)
        except self._dialect.domain_errors as error:
            raise ValueError(f"{self.subject(params)} raised {error!r}. {remedy}") from error
        require_finite(draws, self.subject(params), remedy)

    def _draw(self, params: Params, noise: HostArray) -> HostArray:
        seed, n = map(int, noise)
        output = self._raw(self._dialect, params, seed, n)
        return np.asarray(with_shape(output, n, self._d, lambda: self.subject(params)))

    def _raw(self, dialect: Dialect, params: Params, seed: int, n: int) -> HostArray:
        copies = {name: dialect.convert(value) for name, value in params.items()}
        if dialect.library == "numpy":
            copies |= {name: v for name, v in self._counts.items() if v == params[name]}
        with np.errstate(all="ignore"):
            return as_numbers(self._sample(copies, np.random.default_rng(seed), n))

    @staticmethod
    def subject(params: Params) -> str:
        return f"The model's sample, at {describe(params)},"
