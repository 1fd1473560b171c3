"""The views of `shape.py`, for residuals that need not be normal under the model.

Each data set's residuals are counted in narrow cells. The counts of all data sets together give the
model's CDF, and so each cell's interval of normal scores, which is what those views measure.
"""

from collections.abc import Callable
from dataclasses import dataclass

import numpy as np
from scipy.special import ndtr, ndtri

from cgof._arrays import HostArray
from cgof._discrepancies.autocorrelations import standardised
from cgof._discrepancies.normal_scores import N_NODES, Scores, nodes, stein_residual
from cgof._discrepancies.score_views import VIEWS, view_statistics
from cgof._engine.parts import Statistic, View
from cgof._transforms.series import SeriesResiduals
from cgof._views.given_estimates import given_estimates, with_parameters
from cgof._views.serial import Alternative, SerialFault, SerialFinding
from cgof.kernels import Gaussian

_WEIGHTS = (0.005, 0.02, 0.025, 0.07, 0.16, 0.08)
"""In the order of `VIEWS`. Heavy tails count for more than there: they are the commonest fault."""
_LIGHT, _HEAVY = (place for place, view in enumerate(VIEWS) if view.signed)
_MOST_RANKS, _CELLS = 60, 256
_CLEAR_SKEW = 4.0
"""In standard errors. Symmetric noise seldom reaches it, however heavy its tails."""


@dataclass(frozen=True, eq=False)
class NoiseViews(View):
    columns: HostArray
    """Flags those that have a shape."""
    p: int
    m: int

    @property
    def measure(self) -> Callable[[SeriesResiduals], HostArray]:
        return _shapes

    def read(self, table: HostArray) -> list[Statistic]:
        if not self.columns.any():
            return []
        usable = np.isfinite(table).all(axis=1)
        parameters, rest = np.split(table[usable], [2 * self.p], axis=1)
        rest = rest.reshape(len(rest), -1, _CELLS + 1 + len(shown_ranks(self.m)))
        # A series that stands for its own residuals has two shapes: its values' and its steps'.
        columns = np.resize(np.arange(len(self.columns)), rest.shape[1])
        rest, columns = rest[:, self.columns[columns]], columns[self.columns[columns]]
        both = np.concatenate([_stein_residuals(rest[..., :_CELLS]), rest[..., _CELLS:]], axis=-1)
        adjusted = given_estimates(with_parameters(parameters, both), self.p).reshape(both.shape)
        gaps = adjusted[..., :N_NODES] - adjusted[..., :N_NODES].mean(axis=0)
        values = np.full((len(table), len(VIEWS)), np.nan)
        found = view_statistics(gaps)
        # The pooled scores end near 4, so heavy tails take the kurtosis itself. Light ones take
        # −(z⁴ − 6z²), which no spread sways.
        found[..., _HEAVY] = adjusted[..., N_NODES]
        found[..., _LIGHT] = gaps @ (nodes() ** 3 - 3 * nodes())
        values[usable] = standardised(found.T).max(axis=1).T

        # The skew and the tails, in forms that are bounded, so that one far value is not both.
        # The second is orthogonal to a change of scale.
        z = nodes()
        bounded = np.exp(-(z**2) / 8) * np.array([z**0, 2.4 * z - z**3])
        moments = standardised((gaps @ bounded.T).T)[..., 0]
        # A strong skew makes one tail heavy, so a clear one comes first.
        sizes = np.abs(moments) * np.where(np.abs(moments[0]) > _CLEAR_SKEW, [[2], [1]], 1)
        kind, place = np.unravel_index(sizes.argmax(), moments.shape)
        fault = Alternative((SerialFault.SKEW, SerialFault.TAILS)[kind], 1, 0)
        curves = adjusted[:, np.argmax(columns == columns[place]), N_NODES + 1 :].copy()
        finding = SerialFinding(
            fault, int(columns[place]), bool(moments[kind, place] > 0), -np.inf, curves
        )
        kernels = [Gaussian(view.lengthscale) if view.lengthscale else None for view in VIEWS]
        return [
            Statistic(f"shape: {view.name}", weight, column, kernel, finding)
            for view, weight, column, kernel in zip(VIEWS, _WEIGHTS, values.T, kernels, strict=True)
        ]


def shown_ranks(m: int) -> HostArray:
    """Return the ranks of a QQ plot, which are even in normal scores and so keep the tails."""
    shares = ndtr(np.linspace(-1, 1, _MOST_RANKS) * np.sqrt(2 * np.log(m)))
    return np.unique((m * shares).astype(int))


def _stein_residuals(counts: HostArray) -> HostArray:
    counts = counts[..., counts.any(axis=(0, 1))]
    below = np.cumulative_sum(counts.sum(axis=0), axis=-1, include_initial=True)
    edges = ndtri(below / below[:, -1:])
    return np.asarray(stein_residual(Scores(edges[:, :-1], edges[:, 1:]), counts))


def _shapes(rows: SeriesResiduals) -> HostArray:
    """The cells are 0.03 wide at zero, and widen outwards so that they cover the whole line."""
    z = np.sort(rows.shapes)
    size, d, m = z.shape
    cells = np.nan_to_num((z / (4 + np.abs(z)) + 1) * ((_CELLS - 1) / 2), copy=False).astype(int)
    cells += _CELLS * np.arange(size * d).reshape(size, d, 1)
    counts = np.bincount(cells.ravel(), minlength=size * d * _CELLS).reshape(size, d, _CELLS)
    squares = np.square(standardised(z))
    kurtosis = np.log1p(np.vecdot(squares, squares) / m)[..., None]
    parts = [counts, kurtosis, z[..., shown_ranks(m)]]
    return with_parameters(rows.parameters, np.concatenate(parts, axis=-1))
