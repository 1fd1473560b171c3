"""The views of normal scores. Each multiplies their Stein residual by a fixed table."""

from collections.abc import Callable
from functools import cache
from typing import NamedTuple

import numpy as np
from scipy.special import log_ndtr

from cgof._arrays import Array, HostArray, like
from cgof._discrepancies.normal_scores import nodes


class ScoreView(NamedTuple):
    """The KSD with a Gaussian kernel of some lengthscale, or else the Stein moment of one f."""

    name: str
    weight: float
    lengthscale: float | None = None
    f: Callable[[HostArray], HostArray] | None = None
    signed: bool = False
    """Whether only a positive moment is a misfit. Otherwise the statistic is its square."""


def _skew(z: HostArray) -> HostArray:
    """Return the f whose Stein term is −z³/√(1 + z²), which one far row sways less than −z³."""
    return np.asarray(np.sqrt(1 + z * z))


# Chosen for their power against 69 alternatives to nine families. The linear parts of the tails'
# moments see a wrong spread, and matter only where the fit has left one.
VIEWS = (
    ScoreView("fine", 0.08, lengthscale=0.2),
    ScoreView("middle", 0.2, lengthscale=0.5),
    ScoreView("wide", 0.3, lengthscale=2.0),
    ScoreView("light tails", 0.2, f=lambda z: z**3 + 2 * z, signed=True),
    ScoreView("heavy tails", 0.08, f=lambda z: -(z**3) - 20 * z, signed=True),
    ScoreView("skew", 0.14, f=_skew),
)

LEVELS = nodes()[np.abs(nodes()) < 3.6][::2]
"""The normal scores at which `excess_below` compares the data's CDF with the model's."""

_NEGLIGIBLE_EIGENVALUE = 1e-5
_KERNEL_REACH = 5.0
"""A kernel's features are constant beyond this score, where only a row's distance matters."""


def view_statistics(residual: Array) -> Array:
    """Return the discrepancy `(..., len(VIEWS))` that each view finds in a residual."""
    features, squared, signed = (like(table, residual) for table in _tables())
    moments = residual @ features
    return (moments * moments) @ squared + moments @ signed


def excess_below(residual: Array) -> Array:
    """Return the share of the scores below each of `LEVELS`, less the model's share Φ(level).

    A row that is an interval is spread over it as the model would spread it.
    """
    return residual @ like(_indicator_table(), residual)


def gaussian_matrix(a: HostArray, b: HostArray, lengthscale: float) -> HostArray:
    return np.asarray(np.exp(-0.5 * ((a[:, None] - b) / lengthscale) ** 2))


@cache
def _tables() -> tuple[HostArray, HostArray, HostArray]:
    """Return every view's features at the nodes, and flags for the views that sum each moment."""
    z = nodes()
    features = [
        view.f(z)[:, None] if view.f else _kernel_features(z, view.lengthscale or 1.0)
        for view in VIEWS
    ]
    owners = np.repeat(np.eye(len(VIEWS)), [each.shape[1] for each in features], axis=0)
    signed = np.array([view.signed for view in VIEWS])
    return np.hstack(features).round(15), owners * ~signed, owners * signed


def _kernel_features(z: HostArray, lengthscale: float) -> HostArray:
    """Return a few columns whose outer products sum to the kernel matrix."""
    z = np.clip(z, -_KERNEL_REACH, _KERNEL_REACH)
    values, vectors = np.linalg.eigh(gaussian_matrix(z, z, lengthscale))
    kept = values > _NEGLIGIBLE_EIGENVALUE * values[-1]
    return np.asarray(vectors[:, kept] * np.sqrt(values[kept]))


@cache
def _indicator_table() -> HostArray:
    """Solve Stein's equation f′ − z·f = 1{z ≤ t} − Φ(t) for each level t."""
    z = nodes()[:, None]
    tails = log_ndtr(np.minimum(z, LEVELS)) + log_ndtr(-np.maximum(z, LEVELS))
    return np.asarray(np.sqrt(2 * np.pi) * np.exp(tails + z * z / 2))
