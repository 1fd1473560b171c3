"""A user's model, bound to one data set."""

from collections.abc import Callable
from functools import cached_property
from typing import TYPE_CHECKING, Any

import numpy as np

from cgof._arrays import Array, HostArray, Params
from cgof.models import _arguments as arguments
from cgof.models._coordinates import Coordinates
from cgof.models._family import Family, KernelMean
from cgof.models._user.data_functions import DataForm, fit_each
from cgof.models._user.dialect import Dialect
from cgof.models._user.evaluation import Evaluation
from cgof.models._user.kernel_mean import bind_kernel_mean
from cgof.models._user.likelihood import Likelihood
from cgof.models._user.line import InverseCdf, Line
from cgof.models._user.parameters import (
    Parameters,
    check_size,
    finite_rows,
    whole_rows,
)
from cgof.models._user.part import Part
from cgof.models._user.scores import Scores, derived_scores, given_scores
from cgof.models._user.sensitivity import reach
from cgof.models._user.simulators import BlackBox, Simulator, in_support
from cgof.models._user.starts import draw_starts
from cgof.models._user.trials import check_suits_data, standard_points

if TYPE_CHECKING:
    from cgof.models._model import Model

_TRIAL_ROWS = 1000
_AT_DATA = (
    "It must be finite at every observation. Check init and bounds, and that the data lie in the "
    "model's support."
)
_AT_FIT = "Give bounds that keep the parameters where the function works."


class UserFamily(Family):
    """Each part is tried once, at the start, where a failure can still name its cause."""

    start_is_guess = True

    def __init__(self, model: "Model", values: HostArray, *, one_axis: bool, like: Array) -> None:
        self._model, self._support, self._one_axis = model, model._support, one_axis
        self._like = Dialect.of(like).convert(np.zeros(0))
        self._form = DataForm(like, one_axis)
        self._rows = values[:: -(-len(values) // _TRIAL_ROWS)].copy()
        if not model.discrete:
            self._rows = self._support.clip(self._rows)

        free = model._free(self._initial(values))
        coordinates = Coordinates.of(free, model.bounds)
        check_size(coordinates.size)
        self._parameters = Parameters(coordinates, arguments.numbers(model.fixed, "fixed"))
        self._start = coordinates.to_theta(free)

        self.name, self.size, self.discrete = model.name, coordinates.size, model.discrete
        self.capped, self.unseen_by_scores = coordinates.capped, np.zeros(self.size, dtype=bool)
        self._density = self._evaluation("log_density", 1, values)
        self._score = self._evaluation("score", values.shape[1], values)
        self._simulator, self._sampler = self._simulators(values)
        self.has_score = not model.discrete and bool(self._score or self._density)
        self.has_simulator = self.has_sampler = self._simulator is not None
        self.secant_step = model._secant_step
        self.smooth = bool(self._simulator and self._simulator.with_tangents)
        self.has_own_estimator = model.estimate is not None
        self.has_likelihood = model.normalized
        self.has_start_ranges = bool(model.start_ranges)

    def params(self, theta: HostArray) -> Params:
        return self._parameters.one(theta)

    def start(self, x: HostArray) -> HostArray:
        if not callable(self._model.init):
            return np.tile(self._start, (len(x), 1))
        theta = self._fit_each(self._model.init, x, "init", strict=False)
        return np.where(finite_rows(theta)[:, None], theta, self._start)

    def random_starts(self, rng: np.random.Generator, count: int) -> HostArray:
        coordinates, ranges = self._parameters.coordinates, self._model.start_ranges
        return draw_starts(coordinates, self._start, lambda: self._reach, ranges, rng, count)

    def to_real_line(self, x: HostArray) -> HostArray:
        return x if self.discrete else self._support.to_real_line(self._support.clip(x))

    def scores(self, theta: HostArray, z: HostArray) -> HostArray:
        return whole_rows(self._scores(theta, z))

    def score_tangents(self, theta: HostArray, z: HostArray) -> tuple[HostArray, HostArray]:
        scores, tangents = self._scores.with_tangents(theta, z)
        return whole_rows(scores), whole_rows(tangents)

    def noise(self, rng: np.random.Generator, count: int, m: int) -> HostArray:
        assert self._simulator is not None
        return self._simulator.noise(rng, count, m)

    def simulate(self, theta: HostArray, noise: HostArray) -> HostArray:
        assert self._simulator is not None
        return whole_rows(self._simulator.simulate(theta, noise))

    def simulation_tangents(
        self, theta: HostArray, noise: HostArray
    ) -> tuple[HostArray, HostArray]:
        assert self._simulator is not None and self._simulator.with_tangents is not None
        draws, tangents = self._simulator.with_tangents(theta, noise)
        return whole_rows(draws), whole_rows(tangents)

    def kernel_mean(self, kernel: Any) -> KernelMean | None:
        if (function := self._model.kernel_mean) is None:
            return None
        trial = self._parameters, self._start, self._rows
        return bind_kernel_mean(function, kernel, *trial, like=self._like, one_axis=self._one_axis)

    def sample(self, theta: HostArray, rng: np.random.Generator, count: int, n: int) -> HostArray:
        assert self._sampler is not None
        params, noise = self.params(theta), self._sampler.noise(rng, count, n)
        if isinstance(self._sampler, InverseCdf):
            return self._sampler.sample(params, noise)
        draws = self._sampler.simulate(theta[None], noise)
        if not finite_rows(draws).any():
            self._sampler.explain(params, noise[0], _AT_FIT)
        return in_support(draws, self._support, self.discrete, params)

    def estimate(self, x: HostArray, near: HostArray | None = None) -> HostArray:
        if self._model.estimate is not None:
            return self._fit_each(self._model.estimate, x, "the model's estimate", len(x) == 1)
        starts = self.start(x) if near is None else np.tile(near, (len(x), 1))
        if not self.size:
            return starts
        return self._likelihood.maximise(starts, x if self.discrete else self._support.clip(x))

    def log_likelihood(self, theta: HostArray, x: HostArray) -> HostArray:
        return self._likelihood.total(theta, x if self.discrete else self._support.clip(x))

    def estimate_with(self, estimator: Callable[[Any], Params], x: HostArray) -> HostArray:
        return self._fit_each(estimator, x, "the estimator", strict=len(x) == 1)

    def _initial(self, values: HostArray) -> Params:
        if not callable(init := self._model.init):
            return init
        return arguments.numbers(self._form.first_call(init, values, "init")[1], "init(data)")

    def _fit_each(self, function: Any, x: HostArray, label: str, strict: bool) -> HostArray:
        context = self._form, self._parameters, self._model.bounds
        return fit_each(function, x, label, *context, strict=strict)

    def _evaluation(self, name: str, columns: int, values: HostArray) -> Evaluation | None:
        if (function := getattr(self._model, name)) is None:
            return None
        evaluation = Evaluation(
            Part(name, function, columns, one_axis=self._one_axis),
            self._parameters,
            self._start,
            self._rows,
            like=self._like,
            standard_input=standard_points(self._support, self.discrete, values.shape[1]),
        )
        part, params = evaluation.part, self.params(self._start)
        if not self.discrete:
            values = self._support.clip(values, part.dialect.dtype)
        part.checked(params, values, _AT_DATA)
        check_suits_data(part, params, self._rows)
        return evaluation

    def _simulators(self, values: HostArray) -> tuple[Any, Any]:
        """Return what simulates for a fit, and what draws the data sets of a bootstrap."""
        model, (n, d) = self._model, self._rows.shape
        simulator: Any = None
        if model.simulate is not None and model.noise is not None:
            rough = model.discrete or model._secant_step is not None
            trial = self._parameters, self._start, (max(n, 100), d)
            simulator = Simulator(model.simulate, model.noise, *trial, like=self._like, rough=rough)
        if model._sample is not None:
            box = BlackBox(model._sample, self._parameters, model.fixed, d)
            box.check(self.params(self._start), n, self._like)
            return simulator or box, box
        if simulator is None and d == 1 and (evaluation := self._density or self._score):
            line = Line(evaluation.part, self._support, self.discrete)
            simulator = InverseCdf(line, self._parameters, self._start, values)
        return simulator, simulator

    @cached_property
    def _scores(self) -> Scores:
        if self._score is not None:
            return given_scores(self._score, self._support)
        assert self._density is not None
        return derived_scores(self._density, self._support)

    @cached_property
    def _likelihood(self) -> Likelihood:
        assert self._density is not None
        values, precision = self._density.values, self._density.part.precision
        return Likelihood(values, self._density.tangents(values, precision), self.capped, precision)

    @cached_property
    def _reach(self) -> HostArray:
        if self.has_score:
            return reach(self.scores, self._start, self.to_real_line(self._rows[None]), self.capped)
        if self._density is not None:
            return reach(self._density.values, self._start, self._rows[None], self.capped)
        noise = self.noise(np.random.default_rng(0), 1, len(self._rows))
        return reach(self.simulate, self._start, noise, self.capped)
