"""A one-dimensional distribution on an adaptive grid, with its inverse CDF."""

from collections.abc import Callable
from dataclasses import dataclass

import numpy as np

from cgof._arrays import HostArray

_TOLERANCE = 5e-8
"""The error allowed in the probability of one cell."""

_ROUNDS = 30
_MOST_NODES = 200_000
_MOST_PEAKS = 100
_PIECES = np.arange(1, 6) / 6


class NoDistributionError(ValueError):
    """The message completes the sentence 'The density ...'."""


@dataclass(frozen=True, eq=False)
class Grid:
    """A density whose logarithm is linear between nodes.

    On the integers, a cell holds those from its left node up to, but without, its right one.
    """

    nodes: HostArray
    logs: HostArray
    discrete: bool

    @classmethod
    def adapted(
        cls, log_density: Callable[[HostArray], HostArray], nodes: HostArray, discrete: bool
    ) -> "Grid":
        """Split the cells of sorted `nodes` until the density is resolved."""
        for _ in range(_ROUNDS):
            logs = log_density(nodes)
            if not np.isfinite(logs).any():
                raise NoDistributionError("is zero or NaN at every point tried")
            grid = cls.through(nodes, logs, discrete)
            coarse = grid._coarse_cells()
            added = (nodes[coarse, None] + np.diff(nodes)[coarse, None] * _PIECES).ravel()
            finer = np.union1d(nodes, np.round(added) if discrete else added)
            if not len(nodes) < len(finer) <= _MOST_NODES:
                break
            nodes = finer
        grid._check_tails(overflows=logs == np.inf)
        return grid

    @classmethod
    def through(cls, nodes: HostArray, logs: HostArray, discrete: bool) -> "Grid":
        # Formulas overflow far from the mass, so what is not finite counts as no density.
        return cls(nodes, np.where(np.isfinite(logs), logs, -np.inf), discrete)

    def log_total(self) -> float:
        with np.errstate(all="ignore"):
            return float(self.logs.max() + np.log(self._masses().sum()))

    def quantiles(self, levels: HostArray) -> HostArray:
        masses = self._masses()
        ends = np.cumsum(masses)
        targets = np.clip(levels, 1e-300, 1.0) * ends[-1]
        cells = np.minimum(np.searchsorted(ends, targets), len(masses) - 1)
        with np.errstate(all="ignore"):
            share = np.clip(1 - (ends[cells] - targets) / masses[cells], 0.0, 1.0)
            rise = self.logs[cells + 1] - self.logs[cells]
            # Measured from the higher end of the cell, so that nothing overflows.
            fall = -np.maximum(abs(rise), 1e-12)
            offset = np.log1p(np.where(rise > 0, 1 - share, share) * np.expm1(fall)) / fall
        offset = np.clip(np.where(rise > 0, 1 - offset, offset), 0.0, 1.0)
        left, right = self.nodes[cells], self.nodes[cells + 1]
        if self.discrete:
            return np.minimum(left + np.floor(np.nan_to_num(offset) * (right - left)), right - 1)
        return np.asarray(left + offset * (right - left))

    def _masses(self) -> HostArray:
        """Return the mass of each cell, with the highest density taken as one."""
        widths = np.diff(self.nodes)
        with np.errstate(all="ignore"):
            logs = self.logs - self.logs.max()
            rise = np.diff(logs)
            fall = -np.maximum(abs(rise), 1e-12)
            masses = np.exp(np.maximum(logs[:-1], logs[1:])) * widths * np.expm1(fall) / fall
            if self.discrete:
                slope = np.where(rise == 0, 1e-300, rise / widths)
                masses = np.where(widths == 1, np.exp(logs[:-1]), masses * slope / np.expm1(slope))
        return np.where(np.isfinite(masses), masses, 0.0)

    def _coarse_cells(self) -> HostArray:
        logs, widths = self.logs, np.diff(self.nodes)
        with np.errstate(all="ignore"):
            bends = abs(np.diff(np.diff(logs) / widths)) / (widths[:-1] + widths[1:])
            bends = np.concat([[0.0], bends, [0.0]])
            errors = np.fmin(np.maximum(bends[:-1], bends[1:]) * widths**2 / 4, 1.0)
            heights = np.exp(np.maximum(logs[:-1], logs[1:]) - logs.max())
        coarse = heights * widths * errors > _TOLERANCE * self._masses().sum()
        # However low a peak looks, a narrow mode may stand between its nodes.
        peaks = 1 + np.flatnonzero((logs[1:-1] > logs[:-2]) & (logs[1:-1] >= logs[2:]))
        peaks = peaks[np.argsort(-logs[peaks])[:_MOST_PEAKS]]
        beside = np.concat([peaks - 1, peaks])
        coarse[beside] |= (errors[beside] > 0.5) & np.isfinite(bends[np.tile(peaks, 2)])
        return np.flatnonzero(coarse)

    def _check_tails(self, overflows: HostArray) -> None:
        """Refuse a density that still has mass where the nodes, or the floats, run out."""
        total = self._masses().sum()
        if not total > 0:
            raise NoDistributionError("is too narrow for floating-point numbers to resolve")
        middle = self.quantiles(np.array([0.5]))[0]
        first, last = np.flatnonzero(np.isfinite(self.logs))[[0, -1]]
        runs_out = np.concat([[True], overflows, [True]])
        for edge, beyond in ((first, first), (last, last + 2)):
            distance = max(abs(self.nodes[edge] - middle), abs(self.nodes[edge]))
            tail = np.exp(self.logs[edge] - self.logs.max()) * distance
            if runs_out[beyond] and tail > 1e-3 * total:
                raise NoDistributionError("cannot be normalised: it does not fall off in a tail")


def spread_nodes(centre: float, scale: float, per_decade: int) -> HostArray:
    """Return nodes from 1e-12 to 1e18 scales away from a centre, on both sides."""
    distances = scale * np.logspace(-12, 18, 30 * per_decade + 1)
    return centre + np.concat([-distances[::-1], [0.0], distances])


def integrate(slope: Callable[[HostArray], HostArray], nodes: HostArray) -> HostArray:
    """Return an antiderivative at sorted nodes, by adaptive Simpson's rule in every cell."""
    rises = np.zeros(len(nodes) - 1)
    cells, left, width = np.arange(len(rises)), nodes[:-1], np.diff(nodes)
    with np.errstate(all="ignore"):
        for depth in range(_ROUNDS + 1):
            f = slope((left[:, None] + width[:, None] * np.linspace(0, 1, 5)).ravel())
            f = f.reshape(-1, 5)
            fine = width * (f @ [1, 4, 2, 4, 1]) / 12
            error = abs(fine - width * (f @ [1, 0, 4, 0, 1]) / 6)
            split = error > 1e-6 + 1e-6 * abs(fine)
            if depth == _ROUNDS or split.sum() > len(nodes):
                split[:] = False
            np.add.at(rises, cells[~split], fine[~split])
            if not split.any():
                break
            cells, width = np.repeat(cells[split], 2), np.repeat(width[split] / 2, 2)
            left = np.repeat(left[split], 2) + width * np.tile([0, 1], split.sum())
        usable = np.flatnonzero(np.isfinite(rises))
        if not usable.size:
            return np.full(len(nodes), np.nan)
        # Sums that start far out in a tail lose every digit, so start again from the top.
        anchor = usable[np.argmin(abs(nodes[usable]))]
        for _ in range(2):
            before = -np.cumsum(rises[:anchor][::-1])[::-1]
            logs = np.concat([before, [0.0], np.cumsum(rises[anchor:])])
            anchor = np.argmax(np.where(np.isfinite(logs), logs, -np.inf))
    return logs
