"""The kernel exponential family in one dimension, cut to a finite basis."""

import math
from collections.abc import Iterator
from dataclasses import dataclass
from itertools import islice

import numpy as np

from cgof._arrays import Array, HostArray, Params, namespace
from cgof.models import _arguments as arguments
from cgof.models._batches import open_uniform, quietly, whole_rows
from cgof.models._built_in import BuiltIn, BuiltInFamily, positive_integer, positive_number
from cgof.models._family import Requirements
from cgof.models._grid_likelihood import match_means
from cgof.models._log_linear import LogLinear, midpoints, refine, too_coarse

# Errors allowed in the log density, for one member and for the many that a fit visits.
_EXACT, _ROUGH = 1e-6, 1e-3
_ROWS_AT_ONCE = 16
_PRIOR_SCALE = 100.0
"""The spread of a faint normal prior on θ. Without one, a rich basis has no likeliest member."""


@dataclass(frozen=True)
class _Basis:
    size: int
    lengthscale: float
    base_scale: float

    def terms(self, x: Array, count: int) -> Iterator[Array]:
        """Yield φ₀ to φ_count, by a recurrence that never forms a power or a factorial."""
        t = math.sqrt(2) / self.lengthscale * x
        term = namespace(x).exp(-(t**2) / 2)
        yield term
        for i in range(1, count + 1):
            term = term * t / math.sqrt(i)
            yield term

    def values(self, x: HostArray) -> HostArray:
        return np.stack(list(self.terms(x, self.size))[1:])

    def derivatives(self, x: HostArray) -> Iterator[HostArray]:
        """Yield φᵢ′ = √2/l (√i φᵢ₋₁ − √(i+1) φᵢ₊₁), for i from 1."""
        terms, rate = self.terms(x, self.size + 1), math.sqrt(2) / self.lengthscale
        before, current = next(terms), next(terms)
        for i, after in enumerate(terms, start=1):
            yield rate * math.sqrt(i) * before - rate * math.sqrt(i + 1) * after
            before, current = current, after

    def log_base(self, x: Array) -> Array:
        return -((x / self.base_scale) ** 2) / 2

    def log_density(self, theta: Array, x: Array) -> Array:
        terms = islice(self.terms(x, self.size), 1, None)
        return sum((theta[i] * term for i, term in enumerate(terms)), self.log_base(x))

    def nodes(self) -> HostArray:
        """Return a grid that is fine where the basis lives, and covers the base beyond that."""
        reach = (math.sqrt(self.size) + 8) * self.lengthscale / math.sqrt(2)
        tail = reach + np.linspace(0, 9 * self.base_scale, 257)[1:]
        return np.concat([-tail[::-1], np.linspace(-reach, reach, 2049), tail])

    def grid(self, theta: HostArray, tolerance: float) -> LogLinear:
        return refine(lambda x: self.log_density(theta, x), self.nodes(), tolerance)


class _BoundKernelExpFamily(BuiltInFamily):
    regularise = True
    model: "KernelExpFamily"

    def _prepare(self, x: HostArray) -> HostArray:
        self.functions, self.natural = self.model._basis, self
        self._sampled: tuple[bytes, LogLinear] | None = None
        return np.zeros(self.functions.size, dtype=bool)

    def params(self, theta: HostArray) -> Params:
        return {"theta": theta.copy()}

    def from_params(self, params: Params) -> HostArray:
        return whole_rows(params["theta"])

    def to_theta(self, eta: HostArray) -> HostArray:
        return whole_rows(eta)

    def start(self, x: HostArray) -> HostArray:
        return np.zeros((len(x), self.size))

    @quietly
    def estimate(self, x: HostArray, near: HostArray | None = None) -> HostArray:
        self.check_memory()
        terms = islice(self.functions.terms(x[..., 0], self.size), 1, None)
        means = np.stack([term.mean(axis=1) for term in terms], axis=1)
        nodes = self.functions.nodes()[::2]
        log_base = self.functions.log_base(nodes) + np.log(np.gradient(nodes))
        ridge = 1 / (x.shape[1] * _PRIOR_SCALE**2)
        return match_means(means, self.functions.values(nodes), log_base, ridge)

    @quietly
    def basis(self, z: HostArray) -> tuple[HostArray, HostArray]:
        self.check_memory(z[0].size)
        slopes = np.empty((len(z), self.size, *z.shape[1:]))
        for index, derivative in enumerate(self.functions.derivatives(z)):
            slopes[:, index] = derivative
        return -z / self.functions.base_scale**2, slopes

    @quietly
    def scores(self, theta: HostArray, z: HostArray) -> HostArray:
        pairs = zip(theta.T[..., None, None], self.functions.derivatives(z), strict=True)
        return sum((weight * slope for weight, slope in pairs), -z / self.functions.base_scale**2)

    @quietly
    def score_tangents(self, theta: HostArray, z: HostArray) -> tuple[HostArray, HostArray]:
        offset, slopes = self.basis(z)
        scores = offset + slopes[..., 0].mT @ theta[..., None]
        return scores, np.broadcast_to(slopes, (len(scores), *slopes.shape[1:]))

    @quietly
    def sample(self, theta: HostArray, rng: np.random.Generator, count: int, n: int) -> HostArray:
        # A bootstrap draws block after block from one member.
        sampled = self._sampled
        if sampled is None or sampled[0] != theta.tobytes():
            sampled = self._sampled = theta.tobytes(), self.functions.grid(theta, _EXACT)
        grid = sampled[1]
        return grid.quantiles(*grid.locate(open_uniform(rng, (1, count * n)))).reshape(count, n, 1)

    def noise(self, rng: np.random.Generator, count: int, m: int) -> HostArray:
        return open_uniform(rng, (count, m, 1))

    @quietly
    def simulate(self, theta: HostArray, noise: HostArray) -> HostArray:
        theta, levels = _share_batch(theta, noise)
        y = np.empty(levels.shape)
        for rows, grid in self._grids(theta):
            y[rows] = grid.quantiles(*grid.locate(levels[rows]))
        return y[..., None]

    @quietly
    def simulation_tangents(
        self, theta: HostArray, noise: HostArray
    ) -> tuple[HostArray, HostArray]:
        """Use ∂y/∂θ = −∂F(y)/f(y), where ∂F(y) is the integral of (φ − Eφ) f up to y."""
        self.check_memory(noise[0].size)
        theta, levels = _share_batch(theta, noise)
        y, tangents = np.empty(levels.shape), np.empty((*theta.shape, levels.shape[1]))
        for rows, grid in self._grids(theta):
            cell, above = grid.locate(levels[rows])
            y[rows] = quantiles = grid.quantiles(cell, above)
            values = self.functions.values(midpoints(grid.nodes))
            parts = (values - (grid.masses @ values.T)[..., None]) * grid.masses[:, None]
            change = np.take_along_axis(np.cumsum(parts, axis=-1), cell[:, None], axis=-1)
            change -= above[:, None] * np.take_along_axis(parts, cell[:, None], axis=-1)
            logs = self.functions.log_density(theta[rows].T[..., None], quantiles)
            tangents[rows] = -change * np.exp(grid.log_total - logs)[:, None]
        return y[..., None], tangents[..., None]

    def _grids(self, theta: HostArray) -> Iterator[tuple[HostArray, LogLinear]]:
        """Group the rows that the plain grid suits; a sharply peaked one gets its own."""
        nodes = self.functions.nodes()
        tables = [
            (self.functions.values(x), self.functions.log_base(x))
            for x in (nodes, midpoints(nodes))
        ]
        for first in range(0, len(theta), _ROWS_AT_ONCE):
            rows = np.arange(first, min(first + _ROWS_AT_ONCE, len(theta)))
            logs, middle = (theta[rows] @ values + base for values, base in tables)
            peaked = too_coarse(logs, middle, _ROUGH).any(axis=1)
            yield rows[~peaked], LogLinear(nodes, logs[~peaked])
            for row in rows[peaked]:
                yield row[None], self.functions.grid(theta[row], _ROUGH)


def _share_batch(theta: HostArray, noise: HostArray) -> tuple[HostArray, HostArray]:
    batch = max(len(theta), len(noise))
    levels = np.broadcast_to(noise[..., 0], (batch, noise.shape[1]))
    return np.broadcast_to(theta, (batch, theta.shape[1])), levels


class KernelExpFamily(BuiltIn):
    """A flexible family of unnormalised densities on the real line.

    The density is proportional to q(x) exp(Σᵢ θᵢ φᵢ(x)), where q is N(0, base_scale²) and
    φᵢ(x) = (√2 x/l)ⁱ exp(−x²/l²) / √i!, for i from 1 to `n_basis`. The weights θ are the
    parameter ``"theta"``. The family is tied to the origin and to its lengthscale l, so bring the
    data to a scale of a few units first.

    Parameters
    ----------
    n_basis : int
        The number of basis functions.
    lengthscale : float, default √2
        The lengthscale l of the basis.
    base_scale : float, default 3
        The standard deviation of q.
    """

    _bound = _BoundKernelExpFamily

    def __init__(
        self, n_basis: int, lengthscale: float = math.sqrt(2), base_scale: float = 3.0
    ) -> None:
        self.n_basis = positive_integer(n_basis, "n_basis")
        self.lengthscale = positive_number(lengthscale, "lengthscale")
        self.base_scale = positive_number(base_scale, "base_scale")
        self._basis = _Basis(self.n_basis, self.lengthscale, self.base_scale)
        super().__init__({"theta": None}, {}, normalized=False)

    def __repr__(self) -> str:
        defaults = {"lengthscale": math.sqrt(2), "base_scale": 3.0}
        changed = [
            f", {k}={getattr(self, k)}" for k, v in defaults.items() if getattr(self, k) != v
        ]
        return f"{self.name}(n_basis={self.n_basis}{''.join(changed)})"

    def _requirements(self, d: int) -> Requirements:
        return Requirements(dimension=1, min_rows=self.n_basis + 1, size=self.n_basis)

    def _shaped(self, params: Params, label: str) -> Params:
        return arguments.matching(params, dict.fromkeys(params, (self.n_basis,)), label)

    def _log_density(self, params: Params, x: Array) -> Array:
        return self._basis.log_density(params["theta"], x[:, 0])

    def _log_total(self, params: Params) -> float:
        return float(self._basis.grid(params["theta"], _EXACT).log_total.item())

    def _generate(self, params: Params, rng: np.random.Generator, n: int) -> HostArray:
        grid = self._basis.grid(params["theta"], _EXACT)
        return grid.quantiles(*grid.locate(open_uniform(rng, (1, n))))
