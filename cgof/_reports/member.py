"""The member of a family that was fitted: its CDF, its density, its draws and its witness."""

from dataclasses import KW_ONLY, dataclass, replace
from typing import Any, Self, cast

import numpy as np

from cgof._arrays import Array, HostArray, Params, like
from cgof._arrays.backend import to_host
from cgof._data.columns import cell_offsets
from cgof._data.frequencies import each_observation
from cgof._discrepancies.normal_scores import draw_between
from cgof._engine.parts import Outcome
from cgof._execution.device import on_host
from cgof._execution.forwarded import Forwarded
from cgof._fitting.task import Estimate
from cgof._processes.points.process import PointsProcess
from cgof._reports.rows import RecordedRows
from cgof._results.misfit import Gap, largest_gap
from cgof._results.plots import figure
from cgof._results.witness import witness_at
from cgof._results.worst_rows import worst_first
from cgof.estimators._distance import Distance
from cgof.estimators._ksd import Ksd, scores_on_line
from cgof.estimators._observed import Values
from cgof.models._chains import Chains
from cgof.models._parts import evaluate
from cgof.models._prepare.distribution import FittedDistribution
from cgof.models._sampling import Sampler

_DRAWS_A_CHAIN = 10


@dataclass(frozen=True)
class Fitted(RecordedRows):
    """It follows the protocol `Fit`, through which the plots see it."""

    estimate: Estimate
    kernel: Any = None
    """The kernel of the witness."""
    _: KW_ONLY
    noise: HostArray | None = None
    """That of the simulations which stand for the model."""
    chains: Chains | None = None
    """Those that drew the replicates, if any did."""
    no_draws: str | None = None
    """Why none did."""

    pictures = figure.OF_VALUES

    @classmethod
    def of(cls, outcome: Outcome, **known: Any) -> Self:
        """`known` has the fields that only the recipe can give."""
        fit = cast(PointsProcess, outcome.recipe.process).fit
        noise, given = on_host(fit.samples.noise), (fit.problem, fit.estimate, outcome.kernel)
        return cls(*given, noise=noise, chains=fit.chains, **known)

    space = Forwarded[str]("problem.model.support.kind")
    discrete = Forwarded[bool]("problem.model.discrete")
    atoms = Forwarded[tuple[float, ...]]("problem.model.atoms")
    is_continuous = Forwarded[bool]("problem.model.is_continuous")

    @property
    def has_cdf(self) -> bool:
        return self.problem.model.log_cdf is not None

    @property
    def is_stein(self) -> bool:
        return isinstance(self.estimate.distance, Ksd)

    def log_densities(self, points: HostArray) -> HostArray | None:
        return None if self.problem.model.log_density is None else self._log_densities(points)

    def gap(self, alpha: float) -> Gap | None:
        return largest_gap(self, alpha)

    def worst_rows(self, k: int) -> list[Any]:
        return self.row_labels(worst_first(self)[:k])

    def distribution(self) -> FittedDistribution:
        if self.d > 1 or not self.has_cdf:
            super().distribution()
        return FittedDistribution(self.problem.model, self._batch_params(), self._fetch)

    def host_params(self) -> Params:
        """Return copies, so that a caller who changes them changes neither model nor fit."""
        params = self.problem.model.reported(self.estimate.theta)
        return {name: np.array(value) for name, value in params.items()}

    def params(self) -> Any:
        return self.problem.model.tree.reported(self.host_params(), self.problem.data.like)

    def fields(self) -> dict[str, Any]:
        log_likelihood = self.log_likelihood()
        return {
            **super().fields(),
            **self.discrepancy_fields(),
            "params": self.params(),
            "estimator": self.estimate.method,
            "converged": self.estimate.converged,
            "ridge": self.estimate.ridge,
            "sampler": self.no_draws if self.chains is None else self.chains.description,
            "log_likelihood": log_likelihood,
            "aic": None if log_likelihood is None else 2 * (self.problem.p - log_likelihood),
        }

    def discrepancy_fields(self) -> dict[str, Any]:
        distance = self.estimate.distance
        return {
            "discrepancy": distance.name,
            "rank": distance.rank,
            "n_simulations": distance.n_draws,
        }

    def log_likelihood(self) -> float | None:
        problem = self.problem
        if not problem.model.normalized:
            return None
        if problem.columns is None or problem.columns.cells is None:
            return float(self._log_densities(problem.x).sum())
        # A cell counts by its probability. At its middle alone, a spike would beat any honest fit.
        steps, total = problem.columns.steps, np.full(problem.n, -np.inf)
        offsets = cell_offsets(problem.n, problem.d)
        for offset in offsets:
            x = problem.model.support.clip(problem.x + offset * steps)
            total = np.logaddexp(total, self._log_densities(x))
        log_weight = np.log(steps[steps > 0]).sum() - np.log(len(offsets))
        return float(total.sum() + problem.n * log_weight)

    def _log_densities(self, x: HostArray) -> HostArray:
        return self._fetch(
            evaluate, self.problem.model, "log_density", self._batch_params(), x[None]
        )[0]

    def row_scores(self) -> tuple[HostArray, HostArray]:
        """Return the ends of each row's interval of normal scores: one array twice, if exact."""
        problem = self.problem
        if problem.d > 1 or not problem.model.has_cdf:
            lack = f"the data has {problem.d} columns" if problem.d > 1 else "the model has none"
            raise ValueError(
                f"Residuals are normal scores, which need the CDF of one variable, but {lack}. "
                "Use witness(x) or plot() to see the misfit."
            )
        return self._scores(Values(problem.x[None]))

    def residuals(self) -> Array:
        """Return one for each observation."""
        frequencies = self.problem.frequencies
        rows = slice(None) if frequencies is None else each_observation(frequencies, "residuals()")
        return like(self.host_residuals(rows), self.problem.data.like)

    def host_residuals(self, rows: HostArray | slice = slice(None)) -> HostArray:
        low, high = self.row_scores()
        if high is low:
            return low[rows]
        # Any small seed may be the one that made the data.
        levels = np.random.default_rng(2**61 - 1).random(len(low[rows]))
        return draw_between(low[rows], high[rows], levels)

    def cdf(self, points: HostArray) -> HostArray:
        """Return the CDF at any `(k,)` points, for a model of one column that has one."""
        model, (low, high) = self.problem.model, self.support(0)
        x = np.floor(points) if model.discrete else points
        inside = (x < high) & ((low <= x) if not model.is_continuous else (low < x))
        safe = np.where(inside, x, self.problem.x[0, 0])[None, :, None]
        logs = self._fetch(evaluate, model, "log_cdf", self._batch_params(), safe)[0]
        return np.where(inside, np.exp(logs), 1.0 * (x >= high))

    def _scores(self, observed: Any) -> tuple[HostArray, HostArray]:
        problem = self.problem
        with np.errstate(all="ignore"), problem.full_precision():
            low, high = problem.device.fetch(
                type(observed).scores, observed, problem.model, self._batch_params()
            )
        low = low[0]
        return low, low if high is None else high[0]

    def _batch_params(self) -> Params:
        return self.problem.params_at(self.estimate.theta[None])

    def host_witness(self, points: HostArray) -> HostArray:
        """Evaluate the witness at `(k, d)` points: `(k, 1)` for the MMD, `(k, d)` for the KSD."""
        distance = replace(self.estimate.distance, kernel=self.kernel, rank=None)
        return self._fetch(
            _witness, distance, self.problem.x[None], self.noise, self.estimate.fits.theta, points
        )

    def to_real_line(self, points: HostArray) -> HostArray:
        return np.asarray(self.problem.model.support.to_real_line(points))

    def scores(self, points: HostArray) -> HostArray:
        """Return the model's scores on the real line, at `(k, d)` points."""
        problem, theta = self.problem, self.estimate.theta[None]
        return self._fetch(scores_on_line, problem.model, theta, points[None])[0]

    def _fetch(self, function: Any, *arguments: Any) -> HostArray:
        with np.errstate(all="ignore"), self.problem.full_precision():
            return np.asarray(self.problem.device.fetch(function, *arguments))

    def witness(self, x: Any) -> Array:
        return witness_at(self, x, self.problem.data.like)

    def support(self, column: int) -> tuple[float, float]:
        ends, d = self.problem.model.support, self.problem.d
        low, high = (float(np.broadcast_to(end, d)[column]) for end in (ends.low, ends.high))
        return low, high

    def draws(self, n: int) -> HostArray | None:
        """Return the same `n` or fewer finite draws on every call, if the model can give any."""
        problem = self.problem
        if self.chains is None and not problem.model.has_sampler:
            return None
        try:
            with problem.full_precision():
                sampler: Sampler | Chains
                if self.chains is None:
                    sampler = problem.sampler_at(self.estimate.theta)
                else:  # A few draws from each chain, far apart, are as good as independent.
                    sampler = replace(self.chains, lag=2 * self.chains.lag)
                    n = min(n, _DRAWS_A_CHAIN * self.chains.count)
                draws = on_host(sampler([(np.random.default_rng(0), 1)], n))[0]
        except ValueError:  # A fitted density need not have a finite integral.
            return None
        draws = draws[np.isfinite(draws).all(axis=1)]
        return draws if len(draws) else None

    def density(self, points: HostArray) -> HostArray | None:
        """Return the normalised density at `(k, d)` points, if the model has one."""
        params = self.problem.model.tree.reported(self.host_params(), np.zeros(0))
        try:
            return to_host(self.problem.family.density(params, points))
        except ValueError:  # This is how a model says that it has none.
            return None


def _witness(distance: Distance, x: Array, noise: Any, theta: Array, points: Array) -> Array:
    samples = distance.locate(x)._replace(noise=noise)
    if isinstance(distance, Ksd) and distance.whiten:
        samples = distance.focused(samples, theta)[1]
    return distance.witness(samples, theta, points)
