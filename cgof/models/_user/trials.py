"""Trials of a density or a score, for faults that would otherwise pass in silence."""

import warnings

import numpy as np

from cgof._arrays import HostArray, Params
from cgof.models._support import Support
from cgof.models._user.part import Part, widths_accepted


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
