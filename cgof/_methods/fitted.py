"""What a result keeps of the fit, so that it can give the witness and draw pictures."""

from dataclasses import dataclass, field, replace
from typing import Any

import numpy as np

from cgof._arrays import Array, HostArray, Params, is_array, like, namespace
from cgof._arrays.backend import to_host
from cgof._data.columns import cell_offsets
from cgof._data.frequencies import each_observation
from cgof._data.read import read_data
from cgof._data.reading import Reading
from cgof._discrepancies.normal_scores import draw_between
from cgof._execution.device import on_host
from cgof._fitting.task import Estimate
from cgof._methods.problem import Problem
from cgof.estimators._distance import Distance
from cgof.estimators._ksd import Ksd, scores_on_line
from cgof.estimators._objective import Samples
from cgof.estimators._observed import Values
from cgof.models._chains import Chains
from cgof.models._model import Model
from cgof.models._prepare.prepared import PreparedModel
from cgof.models._sampling import Sampler

_DRAWS_A_CHAIN = 10


@dataclass(frozen=True)
class Fitted:
    """It follows the protocol `Fit`, through which a result sees it."""

    problem: Problem
    estimate: Estimate
    noise: HostArray | None
    """That of the simulations which stand for the model."""
    kernel: Any
    """The kernel of the witness."""

    chains: Chains | None = field(default=None, kw_only=True)
    """Those that drew the replicates, if any did."""

    @classmethod
    def of(cls, problem: Problem, estimate: Estimate, samples: Samples, kernel: Any) -> "Fitted":
        return cls(problem, estimate, on_host(samples.noise), kernel)

    @property
    def family(self) -> Model:
        return self.problem.family

    @property
    def name(self) -> str:
        return self.problem.model.name

    @property
    def n(self) -> int:
        return self.problem.n

    @property
    def d(self) -> int:
        return self.problem.d

    @property
    def columns(self) -> tuple[str, ...] | None:
        return self.problem.data.columns

    @property
    def values(self) -> HostArray:
        return self.problem.data.values

    @property
    def points(self) -> HostArray:
        return self.problem.x

    @property
    def frequencies(self) -> HostArray:
        return self.problem.data.counts

    @property
    def reading(self) -> Reading | None:
        return self.problem.reading

    @property
    def space(self) -> str:
        return self.problem.model.support.kind

    @property
    def discrete(self) -> bool:
        return self.problem.model.discrete

    @property
    def atoms(self) -> tuple[float, ...]:
        return self.problem.model.atoms

    @property
    def has_cdf(self) -> bool:
        return self.problem.model.log_cdf is not None

    @property
    def by_row(self) -> bool:
        return bool(self.problem.model.by_row)

    @property
    def is_stein(self) -> bool:
        return self.estimate.distance.name == "ksd"

    def recorded_ends(self) -> tuple[HostArray, HostArray]:
        reading, columns = self.problem.reading, self.problem.columns
        if reading is not None:
            return reading.low[:, None], reading.high[:, None]
        if columns is None or columns.cells is None:
            return self.values, self.values
        edges, steps = columns.cells.edges, columns.steps
        cells = np.ceil((self.points - edges) / np.where(steps > 0, steps, 1.0))
        low, high = (
            np.where(steps > 0, edges + k * steps, self.values) for k in (cells - 1, cells)
        )
        return low, high

    def row_labels(self, rows: HostArray) -> list[Any]:
        data = self.problem.data
        positions = [data.input_row(row) for row in rows]
        return positions if data.labels is None else list(data.labels[positions].tolist())

    def log_densities(self) -> HostArray | None:
        model = self.problem.model
        return None if model.log_density is None else self._log_densities(self.problem.x)

    def host_params(self) -> Params:
        """Return copies, so that a caller who changes them changes neither model nor fit."""
        params = self.problem.model.reported(self.estimate.theta)
        return {name: np.array(value) for name, value in params.items()}

    def params(self) -> Any:
        return self.problem.model.tree.reported(self.host_params(), self.problem.data.like)

    def fields(self) -> dict[str, Any]:
        """Return the fields of a result that describe the data and the fit."""
        data, log_likelihood = self.problem.data, self.log_likelihood()
        return {
            "params": self.params(),
            "model": self.problem.model.name,
            "estimator": self.estimate.method,
            "converged": self.estimate.converged,
            "ridge": self.estimate.ridge,
            "n_observations": self.problem.n,
            "n_omitted": data.n_omitted,
            "log_likelihood": log_likelihood,
            "aic": None if log_likelihood is None else 2 * (self.problem.p - log_likelihood),
            "columns": data.columns,
            "resolution": self._resolution(),
            "rounding": self.problem.columns and self.problem.columns.direction,
            "_fitted": self,
        } | self.discrepancy_fields()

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
        return self._fetch(_log_densities, self.problem.model, self._batch_params(), x[None])[0]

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
        inside = (x < high) & ((low <= x) if model.discrete or model.atoms else (low < x))
        safe = np.where(inside, x, self.problem.x[0, 0])[None, :, None]
        logs = self._fetch(_log_cdf, model, self._batch_params(), safe)[0]
        return np.where(inside, np.exp(logs), 1.0 * (x >= high))

    def _scores(self, observed: Any) -> tuple[HostArray, HostArray]:
        problem = self.problem
        with np.errstate(all="ignore"), problem.full_precision():
            low, high = problem.device.fetch(
                normal_scores_of, problem.model, self._batch_params(), observed
            )
        low = low[0]
        return low, low if high is None else high[0]

    def _batch_params(self) -> Params:
        return self.problem.params_at(self.estimate.theta[None])

    def _resolution(self) -> Any:
        if (columns := self.problem.columns) is None:
            return None
        return tuple(columns.steps.tolist()) if self.problem.d > 1 else float(columns.steps[0])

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
        d, template = self.problem.d, self.problem.data.like
        if np.isscalar(x) or getattr(x, "ndim", None) == 0:
            x = namespace(x).reshape(x, (1,)) if is_array(x) else [x]
        points = read_data(x, "propagate")
        if namespace(points.like) is not np:
            template = points.like
        values = points.values.T if points.one_axis and d > 1 else points.values
        if values.shape[1] != d:
            shape = points.values.shape[:1] if points.one_axis else points.values.shape
            raise ValueError(
                f"The witness needs points of shape (k, {d}), like the data, not {shape}."
            )
        values = values[:, self._column_order(points.columns)]
        known = ~np.isnan(values).any(axis=1)
        witness = np.full(
            (len(values), self.to_real_line(self.points[:1]).shape[1] if self.is_stein else 1),
            np.nan,
        )
        if known.any():
            witness[known] = self.host_witness(values[known])
        flat = not self.is_stein or (d == 1 and points.one_axis)
        return like(witness[:, 0] if flat else witness, template)

    def _column_order(self, names: tuple[str, ...] | None) -> list[int]:
        """Match columns by name where the points have the data's names in another order."""
        own = self.problem.data.columns
        if own and names and len(set(own)) == len(own) and set(own) == set(names):
            return [names.index(name) for name in own]
        return list(range(self.problem.d))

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

    def density_on_plane(self, grid: HostArray) -> HostArray | None:
        """Return the density, up to a constant, on a `(rows, columns, 2)` mesh."""
        points = grid.reshape(-1, 2)
        if (density := self.density(points)) is not None:
            return density.reshape(grid.shape[:2])
        if self.problem.model.log_density is not None:
            logs = np.fmax(self._log_densities(points), -np.inf).reshape(grid.shape[:2])
            return np.asarray(np.exp(logs - logs.max()))
        if self.problem.model.score is None:
            return None
        z, scores = self.to_real_line(points), self.scores(points).reshape(grid.shape)
        across, up = z.reshape(grid.shape)[0, :, 0], z.reshape(grid.shape)[:, 0, 1]
        # Integrate the score along the middle row, and from there up and down each column.
        middle = len(up) // 2
        columns = _integral(scores[..., 1].T, up).T
        logs = _integral(scores[middle, :, 0], across) + columns - columns[middle]
        jacobian = np.outer(np.gradient(up), np.gradient(across))
        return np.asarray(np.exp(logs - logs.max()) * jacobian)


def _integral(slopes: HostArray, nodes: HostArray) -> HostArray:
    """Integrate along the last axis, from the first node to each, by the trapezoid rule."""
    areas = (slopes[..., 1:] + slopes[..., :-1]) / 2 * np.diff(nodes)
    return np.cumulative_sum(areas, axis=-1, include_initial=True)


def _log_densities(model: PreparedModel, params: Params, x: Array) -> Array:
    return model.log_density(params, x)


def _log_cdf(model: PreparedModel, params: Params, x: Array) -> Array:
    return model.log_cdf(params, x)


def normal_scores_of(model: PreparedModel, params: Params, observed: Any) -> Any:
    return observed.scores(model, params)


def _witness(distance: Distance, x: Array, noise: Any, theta: Array, points: Array) -> Array:
    samples = distance.locate(x)._replace(noise=noise)
    if isinstance(distance, Ksd) and distance.whiten:
        samples = distance.focused(samples, theta)[1]
    return distance.witness(samples, theta, points)
