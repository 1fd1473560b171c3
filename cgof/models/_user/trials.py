"""Trials of a density or a score, for faults that would otherwise pass in silence."""

import warnings

import numpy as np

from cgof._arrays import HostArray, Params
from cgof.models._coordinates import Coordinates
from cgof.models._support import Support
from cgof.models._user.part import Part, widths_accepted
from cgof.models._user.scores import Scores

_MOST_TRIED = 128
"""The number of parameters above which a trial of each would take too long."""


def standard_points(support: Support, discrete: bool, d: int) -> HostArray:
    """Return points of several scales in the support, which do not depend on any data."""
    z = np.random.default_rng(0).normal(size=(61, d)) * np.geomspace(0.1, 5, 61)[:, None]
    x: HostArray = support.from_real_line(z)
    if discrete:
        np.clip(np.round(x), np.ceil(support.low), np.floor(support.high), out=x)
    return x


def check_suits_data(part: Part, params: Params, rows: HostArray) -> None:
    """Check that a function is meant for data of this width and precision."""
    if rows.shape[1] == 1 and not part.one_axis:
        accepted = widths_accepted(part, params, rows[:31])
        if len(widths := [width for width in accepted if accepted[width]]) == 1:
            raise ValueError(
                f"{part.subject(params)} is written for data of shape (n, {widths[0]}), but the "
                "data have one column. Check the data, or the shapes in init."
            )
    with np.errstate(all="ignore"):
        lost = abs(rows.astype(part.dialect.dtype) - rows).mean(axis=0) > 1e-3 * rows.std(axis=0)
    if lost.any():
        warnings.warn(
            f"The model's {part.name} runs in float32, which cannot resolve data so far from "
            "zero. Centre the data, or use float64 (in JAX, set jax_enable_x64).",
            stacklevel=2,
        )


def warn_of_steps(scores: Scores, coordinates: Coordinates, theta: HostArray, z: HostArray) -> None:
    """Warn if the scores are a step function of a parameter, which no derivative can follow."""
    if not 0 < coordinates.size <= _MOST_TRIED:
        return
    values, tangents = scores.with_tangents(theta, z)
    widths = np.array([1.0, z.std(), 2 * abs(z).max(), 2 * abs(theta).max()])
    for name, span in coordinates.spans.items():
        # A few observations may lie on a step.
        if span.start == span.stop or tangents[0, span].any(axis=(0, 2)).mean() > 0.1:
            continue
        moved = np.repeat(theta, 2 * len(widths), axis=0)
        shifts = np.concat([widths, -widths])[:, None]
        moved[:, span] += np.where(coordinates.capped[span], np.clip(shifts, -5, 5), shifts)
        if np.any(abs(scores(moved, z) - values).mean(axis=(1, 2)) > 0.25 * abs(values).mean()):
            warnings.warn(
                f"The model's score responds to large changes in {name!r} but not to small ones, "
                "as at the kink of a Laplace density, or far from the data. A KSD fit may leave "
                "it at its start, and reject for that reason alone. Check init, pass an "
                "estimator, or use the MMD.",
                stacklevel=2,
            )
