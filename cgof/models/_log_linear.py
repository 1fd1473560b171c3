"""Densities on the line whose logarithm is linear between nodes, with exact inverse CDFs."""

from collections.abc import Callable

import numpy as np
from scipy.special import exprel

from cgof._arrays import HostArray

_NEGLIGIBLE = 30.0
"""How far below its peak a log density has no mass to speak of."""

_MAX_HALVINGS = 40


class LogLinear:
    """A batch of distributions, from unnormalised log densities `(batch, nodes)` on one grid."""

    def __init__(self, nodes: HostArray, logs: HostArray) -> None:
        self.nodes, self.rises = nodes, np.diff(logs, axis=1)
        peak = logs.max(axis=1, keepdims=True)
        heights = np.exp(np.maximum(logs[:, 1:], logs[:, :-1]) - peak)
        masses = np.diff(nodes) * heights * exprel(-abs(self.rises))
        cumulative = np.cumsum(masses, axis=1)
        total = cumulative[:, -1:]
        self.masses, self.cdf = masses / total, cumulative / total
        self.log_total = peak + np.log(total)

    def locate(self, levels: HostArray) -> tuple[HostArray, HostArray]:
        """Return the cell of each of `(batch, m)` levels, and the share of its mass above."""
        # Offsets make one search serve all the rows.
        rows, cells = np.arange(len(self.cdf))[:, None], self.cdf.shape[1]
        keys = (np.nan_to_num(self.cdf) + 2 * rows).ravel()
        cell = np.clip(np.searchsorted(keys, levels + 2 * rows) - cells * rows, 0, cells - 1)
        return cell, np.clip((self.cdf[rows, cell] - levels) / self.masses[rows, cell], 0, 1)

    def quantiles(self, cell: HostArray, above: HostArray) -> HostArray:
        rise = np.take_along_axis(self.rises, cell, axis=1)
        # Measuring from the cell's denser end cannot overflow.
        share, fall = np.where(rise > 0, above, 1 - above), -np.maximum(abs(rise), 1e-100)
        along = np.minimum(np.log1p(share * np.expm1(fall)) / fall, 1)
        along = np.where(rise > 0, 1 - along, along)
        return np.asarray(self.nodes[cell] + along * np.diff(self.nodes)[cell])


def midpoints(nodes: HostArray) -> HostArray:
    return np.asarray((nodes[1:] + nodes[:-1]) / 2)


def too_coarse(logs: HostArray, middle: HostArray, tolerance: float) -> HostArray:
    """Flag the cells that could hold mass, and whose midpoint is off the line between the ends."""
    left, right = logs[..., :-1], logs[..., 1:]
    peak = logs.max(axis=-1, keepdims=True)
    error = abs(middle - (left + right) / 2)
    matters = np.maximum(left, right) + 2 * error > peak - _NEGLIGIBLE
    # Halving cannot remove the rounding error of a huge log density.
    return np.asarray(matters & (error > tolerance + 1e-13 * abs(logs).max(axis=-1, keepdims=True)))


def refine(
    log_density: Callable[[HostArray], HostArray], nodes: HostArray, tolerance: float
) -> LogLinear:
    """Halve cells until one smooth log density is within `tolerance` of linear in each."""
    logs, middle = log_density(nodes), log_density(midpoints(nodes))
    for _ in range(_MAX_HALVINGS):
        cells = np.flatnonzero(too_coarse(logs, middle, tolerance))
        if not cells.size:
            break
        left, right = nodes[cells], nodes[cells + 1]
        nodes = np.insert(nodes, cells + 1, (left + right) / 2)
        logs = np.insert(logs, cells + 1, middle[cells])
        middle[cells] = log_density((3 * left + right) / 4)
        middle = np.insert(middle, cells + 1, log_density((left + 3 * right) / 4))
    return LogLinear(nodes, logs[None])
