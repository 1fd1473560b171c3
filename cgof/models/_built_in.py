"""What the built-in families share: a `Model` of the usual parts, and its fast bound form."""

import numbers
from collections.abc import Callable, Mapping
from dataclasses import replace
from typing import Any

import numpy as np

from cgof._arrays import Array, HostArray, Params, like
from cgof._backend import to_host
from cgof.models import _arguments as arguments
from cgof.models._batches import quietly
from cgof.models._coordinates import Coordinates
from cgof.models._family import Family, Requirements
from cgof.models._model import Model, _like_any
from cgof.models._user.data_functions import DataForm, fit_each
from cgof.models._user.parameters import Parameters

POSITIVE = (0.0, None)

_MEMORY_LIMIT = 2 * 2**30


class BuiltIn(Model):
    """A model whose parts are its own methods, and which binds to vectorised formulas."""

    _bound: Callable[..., "BuiltInFamily"]

    def __init__(
        self,
        given: Params,
        bounds: Params,
        *,
        support: tuple[Any, Any] | None = None,
        normalized: bool = True,
        discrete: bool = False,
    ) -> None:
        """Take every parameter by name, with None for a free one."""
        self._names, self.bounds = tuple(given), bounds
        fixed = {name: value for name, value in given.items() if value is not None}
        super().__init__(
            init=self._start,
            bounds=bounds,
            support=support,
            log_density=self._typed_log_density,
            sample=self.sample,
            normalized=normalized,
            discrete=discrete,
            estimate=self._estimate if normalized else None,
            fixed=self._checked(fixed, type(self).__name__),
        )

    def __repr__(self) -> str:
        def show(value: HostArray) -> str:
            return repr(value.tolist()) if value.size <= 9 else f"<array of shape {value.shape}>"

        return f"{self.name}({', '.join(f'{k}={show(v)}' for k, v in self.fixed.items())})"

    def _log_density(self, params: Params, x: Array) -> Array:
        """Return the log density, `(n,)`, at `(n, d)` points; all arrays are of one type."""
        raise NotImplementedError

    def _log_total(self, params: Params) -> float:
        """Return the logarithm of the integral of what `_log_density` describes."""
        return 0.0

    def _generate(self, params: Params, rng: np.random.Generator, n: int) -> HostArray:
        """Draw `n` observations, which may have rounded to an end of the support."""
        raise NotImplementedError

    def _shaped(self, params: Params, label: str) -> Params:
        """Check the shapes of some of the parameters, which are numbers unless overridden."""
        for name, value in params.items():
            if value.size != 1:
                raise ValueError(
                    f"{label} has {name!r} of shape {value.shape}, but it must be one number."
                )
        return {name: value.reshape(()) for name, value in params.items()}

    def _dimension(self, params: Params) -> int | None:
        """Return the number of columns that some of the parameters imply, if they do."""
        return 1

    def _requirements(self, d: int) -> Requirements:
        return replace(
            super()._requirements(d),
            dimension=self._dimension(self.fixed),
            min_rows=max(2, len(self._names) - len(self.fixed) + 1),
        )

    @quietly
    def _bind(
        self, values: HostArray, *, one_axis: bool, like: Array, rng: np.random.Generator
    ) -> "BuiltInFamily":
        return self._bound(self, values[None], one_axis, like)

    @quietly
    def _draw(self, params: Params, rng: np.random.Generator, n: int) -> HostArray:
        draws = self._generate(params, rng, n).reshape(n, self._dimension(params) or -1)
        return draws.astype(float) if self.discrete else self._support.clip(draws)

    @quietly
    def _density(self, params: Params, x: HostArray) -> HostArray:
        d = self._dimension(params)
        if x.shape[1] != d:
            raise ValueError(f"x has {x.shape[1]} columns, but {self.name} needs shape (n, {d}).")
        possible = self._support.contains(x)
        if self.discrete:
            possible &= x == np.floor(x)
        inside = x if self.discrete else self._support.clip(x)
        logs = self._log_density(params, np.where(np.isfinite(x), inside, 0.0))
        values = np.where(possible.all(axis=1), np.exp(logs - self._log_total(params)), 0.0)
        return np.where(np.isnan(x).any(axis=1), np.nan, values)

    def _complete(self, params: Mapping[str, Any]) -> Params:
        values = self.fixed | arguments.named(params, "params")
        arguments.check_names(dict.fromkeys(self._names), params=values)
        if missing := [name for name in self._names if name not in values]:
            raise ValueError(
                f"params lacks {missing[0]!r}. {self.name} needs values for {list(self._names)}."
            )
        return self._checked(values, "params")

    def _checked(self, params: Params, label: str) -> Params:
        values = self._shaped(arguments.numbers(params, label), label)
        for name, value in values.items():
            bound = self.bounds.get(name)
            if bound == POSITIVE:
                valid, wanted = bool(np.all(value > 0)), "positive"
            else:
                theta = Coordinates.of({name: value}, self.bounds).to_theta(values)
                valid = not np.isnan(theta).any()
                wanted = "symmetric and positive definite"
                wanted = "non-negative and sum to 1" if bound == "simplex" else wanted
            if not valid:
                found = arguments.describe({name: value})
                raise ValueError(f"{label} has {found}, but {name} must be {wanted}.")
        return values

    def _typed_log_density(self, params: Params, x: Array) -> Array:
        typed = {name: like(value, x) for name, value in (self.fixed | params).items()}
        return self._log_density(typed, x[:, None] if x.ndim == 1 else x)

    def _start(self, data: Array) -> Params:
        return self._fit(data, lambda family, x: family.start(x))

    def _estimate(self, data: Array) -> Params:
        return self._fit(data, lambda family, x: family.estimate(x))

    def _fit(self, data: Array, rule: Callable[[Family, HostArray], HostArray]) -> Params:
        values = np.asarray(to_host(data), dtype=float)
        x = values.reshape(1, len(values), -1)
        family = quietly(self._bound)(self, x, values.ndim == 1, data)
        params = family.params(rule(family, x)[0])
        return {name: _like_any(value, data) for name, value in params.items()}


def positive_integer(value: Any, name: str) -> int:
    if isinstance(value, bool) or not isinstance(value, numbers.Integral):
        raise TypeError(f"{name} must be a positive integer, such as 3, not {value!r:.80}.")
    if int(value) < 1:
        raise ValueError(f"{name} must be a positive integer, such as 3, not {value}.")
    return int(value)


def positive_number(value: Any, name: str) -> float:
    number = arguments.numbers({name: value}, "The model")[name]
    if number.size != 1 or number.item() <= 0:
        raise ValueError(f"{name} must be one positive number, not {value!r:.80}.")
    return float(number.item())


class BuiltInFamily(Family):
    """A built-in model bound to data. A subclass converts parameters, and states its formulas."""

    has_score = has_simulator = smooth = has_sampler = has_own_estimator = has_likelihood = True
    vectorised = True

    def __init__(self, model: BuiltIn, x: HostArray, one_axis: bool, data: Array) -> None:
        self.model, self.name, self.fixed = model, model.name, model.fixed
        # An empty array keeps the data's type without keeping the data.
        self._one_axis, self._like = one_axis, _like_any(np.zeros(0), data)
        self.free = [name for name in model._names if name not in model.fixed]
        self.dimension = x.shape[-1]
        self.capped = self._prepare(x)
        self.size = len(self.capped)
        self.unseen_by_scores = np.zeros(self.size, dtype=bool)

    def _prepare(self, x: HostArray) -> HostArray:
        """Lay out `theta` so that it is near zero for the `(1, n, d)` data; return `capped`."""
        raise NotImplementedError

    def from_params(self, params: Params) -> HostArray:
        """Convert the free parameters, each with a leading batch axis."""
        raise NotImplementedError

    def random_starts(self, rng: np.random.Generator, count: int) -> HostArray:
        return rng.standard_normal((count, self.size))

    def to_real_line(self, x: HostArray) -> HostArray:
        return x if self.discrete else np.asarray(self.model._support.to_real_line(x))

    def sample(self, theta: HostArray, rng: np.random.Generator, count: int, n: int) -> HostArray:
        if not np.isfinite(theta).all():
            return np.full((count, n, self.dimension), np.nan)
        draws = self.model._draw(self.params(theta), rng, count * n)
        return draws.reshape(count, n, self.dimension)

    def estimate_with(self, estimator: Callable[[Any], Params], x: HostArray) -> HostArray:
        if not self.size:
            return np.empty((len(x), 0))
        example, bounds = self.params(np.zeros(self.size)), self.model.bounds
        coordinates = Coordinates.of({name: example[name] for name in self.free}, bounds)
        context = DataForm(self._like, self._one_axis), Parameters(coordinates, self.fixed), bounds
        fits = fit_each(estimator, x, "the estimator", *context, strict=len(x) == 1)
        return self.from_params(quietly(coordinates.to_params)(fits))

    def check_memory(self, values_each: int = 0) -> None:
        """Refuse derivatives, of `values_each` numbers each, if they or their Gram do not fit."""
        needed = 8 * self.size * max(self.size, values_each)
        if needed > _MEMORY_LIMIT:
            raise ValueError(
                f"{self.name} has {self.size:,} free parameters here, and the derivatives in them "
                f"need {needed / 2**30:,.1f} GiB, over the limit of {_MEMORY_LIMIT >> 30} GiB. "
                "Use estimator='mle' with bootstrap='parametric', which need no derivatives; or "
                "hold parameters fixed, or test fewer columns."
            )
