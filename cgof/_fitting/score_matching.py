"""Score matching, which cures the bias of the minimum-KSD estimate, and a check for that bias.

The KSD's V-statistic pairs each point with itself, and those terms reward small scores. Where a
density has features far finer than the kernel, little else counts: the fit comes out too wide, and
a true model is rejected. Hyvärinen's objective, mean(‖s‖² + 2 div s), has no kernel and no such
bias.
"""

from dataclasses import replace
from typing import Any

import numpy as np

from cgof._arrays import HostArray
from cgof._discrepancies.residual import Geometry
from cgof._fitting.descent import descend
from cgof._fitting.estimate import Estimate, Fits
from cgof._measures import low_rank
from cgof._measures.measure import Samples
from cgof._measures.stein import SteinMeasure

_STEP = 3e-3
"""The width of the differences that give the divergence, in units of the data's spread."""

_ROWS_PER_PARAMETER = 5
_SHRUNK = 0.6
_SOME_ROWS = slice(0, 2**16)


class ScoreMatching:
    """As an estimator: score matching from the minimum-KSD fit, or that fit where it fails."""


def score_matched(first: Estimate, samples: Samples) -> Estimate:
    measure = first.measure
    assert isinstance(measure, SteinMeasure)
    family, n = measure.family, samples.z.shape[1]
    # The objective has no minimum for a very flexible family, or for a score that jumps.
    if n < _ROWS_PER_PARAMETER * family.size:
        return first
    measure = replace(measure, natural=False, steps=None)

    def solve(samples: Samples, starts: HostArray, tolerance: float) -> Fits:
        return descend(
            lambda theta, rows, _: _objective(measure, samples.take(rows), theta),
            starts,
            capped=family.capped,
            tolerance=tolerance,
            steps=100,
            costly_tangents=False,
        )

    ends = solve(samples, np.stack([first.theta, family.start(samples.x)[0]]), 1e-9)
    values = np.where(ends.converged, ends.distance, np.inf)  # type: ignore[arg-type]
    theta = ends.theta[[values.argmin()]]
    if not values.min() < 0 or _rests_on_one_point(measure, samples, theta):
        return first
    if measure.tuned(samples, theta).steps is not None:
        return first

    def refit(samples: Samples) -> Fits:
        return Fits(solve(samples, np.repeat(theta, len(samples.x), axis=0), 1e-6).theta)

    return Estimate(
        method="score matching",
        measure=measure,
        fits=Fits(theta),
        theta=theta[0],
        refit=refit,
        minimises=False,
    )


def sharper_member_fits(estimate: Estimate, samples: Samples) -> bool:
    """Tell whether a minimum-KSD fit is too wide, and score matching finds a member that fits."""
    measure, theta = estimate.measure, estimate.fits.theta
    if not (isinstance(measure, SteinMeasure) and estimate.minimises and theta.size):
        return False
    scores, divergences = _terms(measure, samples, theta, _SOME_ROWS, False)
    # Under the model, mean ‖s‖² equals minus the mean divergence.
    if not np.sum(scores**2) < -_SHRUNK * divergences.sum():
        return False
    sharper = score_matched(estimate, samples)
    if sharper is estimate:
        return False
    width, run = sharper.measure.multiplier(samples, sharper.fits.theta, corrected=True)
    statistic, replicates = run(np.random.default_rng(0).choice([-1.0, 1.0], size=(100, width)))
    return bool(np.mean(replicates >= statistic) > 0.1)


def _terms(
    measure: SteinMeasure, samples: Samples, theta: HostArray, rows: slice, tangents: bool
) -> tuple[HostArray, HostArray]:
    """Return the scores, then their tangents, `(batch, 1 + p, n, d)`, and their divergences."""
    z = samples.z[:, rows]
    d = z.shape[2]
    if samples.whitening is None:
        axes, width = np.eye(d)[None], _STEP * z.std(axis=1).min()
    else:
        axes, width = samples.whitening[1].mT, _STEP

    def at(z: HostArray) -> HostArray:
        _, scores, slopes = measure.parts(samples._replace(z=z), theta, tangents)
        if slopes is None:
            return scores[:, None]
        return np.concatenate([scores[:, None], slopes], axis=1)

    moves = (width * axes[:, None, axis] for axis in range(d))
    changes = [(at(z + move) - at(z - move))[..., axis] for axis, move in enumerate(moves)]
    return at(z), np.sum(changes, axis=0) / (2 * width)


def _objective(measure: SteinMeasure, samples: Samples, theta: HostArray) -> Geometry:
    _, n, d = samples.z.shape
    products: Any = 0.0
    sums: Any = 0.0
    for rows in low_rank.chunks(n, d * (1 + theta.shape[1])):
        fields, divergences = _terms(measure, samples, theta, rows, True)
        flat = fields.reshape(*fields.shape[:2], -1)
        products, sums = products + flat @ flat.mT / n, sums + divergences.sum(axis=2) / n
    gradient = products[:, 1:, 0] + sums[:, 1:]
    return Geometry(products[:, 0, 0] + 2 * sums[:, 0], gradient, products[:, 1:, 1:])


def _rests_on_one_point(measure: SteinMeasure, samples: Samples, theta: HostArray) -> bool:
    """A spike on one observation lowers the objective without limit, as it does a likelihood."""
    sizes = np.abs(_terms(measure, samples, theta, _SOME_ROWS, False)[1])
    return bool(sizes.max() > 0.5 * sizes.sum())
