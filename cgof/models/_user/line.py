"""A model of one dimension that has only a density or a score: sampled by its inverse CDF."""

from dataclasses import dataclass
from functools import cached_property, partial

import numpy as np

from cgof._arrays import HostArray, Params
from cgof.models._support import Support
from cgof.models._user.differences import Differenced
from cgof.models._user.grid import Grid, NoDistributionError, integrate, spread_nodes
from cgof.models._user.parameters import Parameters, aligned
from cgof.models._user.part import Part, ShapeError
from cgof.models._user.scores import points_at

_THOROUGH, _QUICK = 250, 4
"""Nodes per decade in a search for all the modes, and in one that knows where to look."""


@dataclass(frozen=True, eq=False)
class Line:
    """The density of z, on the real line, or of x itself on the integers."""

    part: Part
    support: Support
    discrete: bool

    def grid(self, params: Params, hints: HostArray, per_decade: int = _THOROUGH) -> Grid:
        """Resolve the density, searching around zero and around `hints`, which are values of x."""
        hints = self.to_line(hints)
        hints = hints[np.isfinite(hints)]
        groups = [hints, spread_nodes(0.0, 1.0, per_decade)]
        if hints.size:
            low, middle, high = np.quantile(hints, [0.25, 0.5, 0.75])
            groups.append(spread_nodes(middle, high - low or 1.0, per_decade // 4 + 2))
        nodes = np.unique(np.concat(groups))
        if self.discrete:
            ends = np.concat([np.ceil(self.support.low), np.floor(self.support.high)], axis=None)
            edges = (ends[np.isfinite(ends), None] + [-1, 0, 1]).ravel()
            # Beyond 2**53 floats skip integers, and formulas lose their digits long before.
            nodes = np.union1d(np.round(nodes[abs(nodes) < 1e14]), edges)
        try:
            return Grid.adapted(partial(self.logs, params), nodes, self.discrete)
        except NoDistributionError as error:
            raise NoDistributionError(
                f"{self.part.subject(params)} gives a density that {error}. Give support= if the "
                "observations are bounded, and bounds= that keep the density normalisable; or "
                "give sample=."
            ) from None

    def to_line(self, x: HostArray) -> HostArray:
        return x if self.discrete else self.support.to_real_line(self.support.clip(x))

    def quantiles(self, grid: Grid, levels: HostArray) -> HostArray:
        z = grid.quantiles(levels)
        return z if self.discrete else points_at(z, self.support, "float64")[0]

    def logs(self, params: Params, nodes: HostArray) -> HostArray:
        """Return the log density, up to a constant, at sorted nodes."""
        if self.part.name == "score":
            return integrate(partial(self._scores, params), nodes)
        if self.discrete:
            logs, inside = np.full(len(nodes), -np.inf), self.support.contains(nodes)
            logs[inside] = self.evaluate(params, nodes[inside])
            return logs
        if not self.support.bounded:
            return self.evaluate(params, nodes)
        # Floats run out near the ends of the support. Past that, the last slope goes on.
        low, high = self._limits
        inside = (nodes > low) & (nodes < high)
        x, z = self._points(np.concat([[low, low + 1], nodes[inside], [high - 1, high]]))
        with np.errstate(all="ignore"):
            known = self.evaluate(params, x) + self.support.log_jacobian(z)
            falls = (known[[1, -2]] - known[[0, -1]]) / abs(z[[1, -2]] - z[[0, -1]])
            falls = np.where(falls < 1e-3, 0.0, falls)
            logs = np.where(
                nodes <= low,
                known[0] - falls[0] * (low - nodes),
                known[-1] - falls[1] * (nodes - high),
            )
        logs[inside] = known[2:-2]
        return logs

    def evaluate(self, params: Params, x: HostArray) -> HostArray:
        """Call the part on points, of which it may refuse the far ones."""
        size = len(x)
        if not size:
            return x
        if self.part.dialect.backend.compiles:
            x = np.pad(x, (0, 4 ** max(5, (size.bit_length() + 1) // 2) - size), mode="edge")
        try:
            return self.part(params, x[:, None])[:size, 0]
        except ShapeError:
            raise
        except self.part.dialect.domain_errors:
            if size <= 16:
                return np.full(size, np.nan)
        return np.concat([self.evaluate(params, half) for half in np.array_split(x[:size], 2)])

    def _scores(self, params: Params, z: HostArray) -> HostArray:
        x, z = self._points(np.clip(z, *self._limits) if self.support.bounded else z)
        return np.asarray(self.support.score_on_real_line(z, self.evaluate(params, x)))

    def _points(self, z: HostArray) -> tuple[HostArray, HostArray]:
        return points_at(z, self.support, self.part.dialect.dtype)

    @cached_property
    def _limits(self) -> HostArray:
        """The range of z in which x is resolved, and its square does not overflow."""
        info = np.finfo(self.part.dialect.dtype)
        largest = float(info.max) ** 0.45
        ends = np.clip(
            np.concat([self.support.low, self.support.high], axis=None), -largest, largest
        )
        gaps = np.maximum(64 * float(info.eps) * abs(ends), 1 / largest)
        return np.ravel(self.support.to_real_line(ends + gaps * [1, -1]))


class InverseCdf:
    """A simulator whose noise is uniform."""

    def __init__(self, line: Line, parameters: Parameters, theta: HostArray, data: HostArray):
        self._line, self._parameters, self._start = line, parameters, theta
        self._data = np.quantile(data, np.linspace(0, 1, 257), method="nearest")
        self.with_tangents = None if line.discrete else self._with_tangents

    def noise(self, rng: np.random.Generator, count: int, m: int) -> HostArray:
        return rng.random((count, m))

    def sample(self, params: Params, levels: HostArray) -> HostArray:
        return self._line.quantiles(self._line.grid(params, self._data), levels)[..., None]

    def simulate(self, theta: HostArray, noise: HostArray) -> HostArray:
        theta, noise = aligned(theta, noise)
        draws = np.full((*noise.shape, 1), np.nan)
        for row, grid in enumerate(self._grids(theta)):
            if grid is not None:
                draws[row, :, 0] = self._line.quantiles(grid, noise[row])
        return draws

    def _with_tangents(self, theta: HostArray, noise: HostArray) -> tuple[HostArray, HostArray]:
        theta, noise = aligned(theta, noise)
        draws = np.full((*noise.shape, 1), np.nan)
        tangents = np.full((*theta.shape, noise.shape[1], 1), np.nan)
        capped, precision = self._parameters.coordinates.capped, self._line.part.precision
        for row, grid in enumerate(self._grids(theta)):
            if grid is not None:
                # On nodes that stay put, the quantiles are smooth in theta.
                differenced = Differenced(partial(self._on_nodes, grid), capped, 100 * precision)
                draws[row], tangents[row] = differenced(theta[row, None], noise[row, None])
        return draws, tangents

    def _on_nodes(self, grid: Grid, theta: HostArray, noise: HostArray) -> HostArray:
        logs = self._line.logs(self._parameters.one(theta[0]), grid.nodes)
        moved = Grid.through(grid.nodes, logs, discrete=False)
        return self._line.quantiles(moved, noise)[..., None]

    def _grids(self, theta: HostArray) -> list[Grid | None]:
        hints, grids = self._hints, list[Grid | None]()
        for params in self._parameters.each(theta):
            try:
                grids.append(None if params is None else self._line.grid(params, hints, _QUICK))
            except NoDistributionError:
                grids.append(None)
        return grids

    @cached_property
    def _hints(self) -> HostArray:
        """Where the data lie, and where the model does at its start, which must be a density."""
        levels = np.linspace(0.005, 0.995, 100)
        return np.concat([self._data, self.sample(self._parameters.one(self._start), levels)[:, 0]])
