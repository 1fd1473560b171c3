"""Find from its draws where a distribution has mass, which its constraint need not tell.

A hurdle declares an interval and has an atom at its end. Counts that are shifted declare the line.
"""

from collections.abc import Callable
from typing import NamedTuple

import numpy as np

from cgof._arrays import HostArray

N_DRAWS = 1024
_FEWEST_TIES = 5
_SHARE_TOLERANCE = 0.08
"""Five standard errors of a share of the draws."""


class Masses(NamedTuple):
    discrete: bool
    atoms: tuple[float, ...] = ()


class MemberDraws(NamedTuple):
    """Those of one member."""

    values: HostArray
    """`(N_DRAWS, d)`, in the float type in which they were drawn."""
    log_density: Callable[[HostArray], HostArray]
    ends: tuple[HostArray, HostArray]


def read_masses(name: str, members: list[MemberDraws], declared_discrete: bool) -> Masses:
    """Return what holds for all the members, or refuse a family that cgof cannot read."""
    for each in members:
        _check_inside(name, each)
    if declared_discrete or all(map(_is_counts, members)):
        return Masses(True)
    atoms = sorted({atom for each in members for atom in _atoms(each.values)})
    if not atoms:
        return Masses(False)
    if len(atoms) == 1 and all(_is_hurdle(each, atoms[0]) for each in members):
        return Masses(False, (atoms[0],))
    shown = ", ".join(f"{atom:g}" for atom in atoms[:3])
    raise ValueError(
        f"{name} draws some values again and again, such as {shown}, but it is neither a family of "
        "whole counts nor a density with one atom at its lower end. For extra zeros, convert the "
        "continuous part and wrap it in models.ZeroInflated. For counts that are scaled, or "
        "shifted by a free amount, test the counts themselves."
    )


def _check_inside(name: str, draws: MemberDraws) -> None:
    values, (low, high) = draws.values, draws.ends
    slack = 1e-4 * np.abs(values)
    if (outside := values[(values + slack < low) | (values - slack > high)]).size:
        raise ValueError(
            f"{name} draws {outside[0]:g}, which is outside the support that it declares. Correct "
            "its support, or write it as a cgof.Model. For extra zeros, use models.ZeroInflated."
        )


def _is_counts(draws: MemberDraws) -> bool:
    """Tell whether they are whole, with `log_prob` the logarithm of their probabilities."""
    values = draws.values
    if (values != np.round(values)).any() or np.spacing(np.abs(values).max()) > 1 / 16:
        return False
    distinct, counts = np.unique(values, axis=0, return_counts=True)
    unseen = np.count_nonzero(counts == 1) / len(values)  # Good and Turing's estimate
    try:
        seen = np.exp(draws.log_density(distinct)).sum()
    except (TypeError, ValueError, IndexError):  # It may index with what a transform made floats.
        return False
    return bool(abs(seen + unseen - 1) < _SHARE_TOLERANCE)


def _atoms(values: HostArray) -> list[float]:
    """Return the values that tie, unless they are only crowded together by the float type."""
    atoms, limits = [], np.finfo(values.dtype)
    for column in values.T:
        distinct, counts = np.unique(column[np.isfinite(column)], return_counts=True)
        gaps = np.diff(distinct, prepend=-np.inf, append=np.inf)
        apart = (
            np.minimum(gaps[:-1], gaps[1:]) > 100 * limits.eps * abs(distinct) + limits.tiny**0.5
        )
        atoms += distinct[apart & (counts >= _FEWEST_TIES)].tolist()
    return atoms


def _is_hurdle(draws: MemberDraws, atom: float) -> bool:
    if draws.values.shape[1] > 1 or np.any(draws.ends[0] != atom):
        return False
    stated = np.exp(draws.log_density(np.full((1, 1), atom))[0])
    return bool(abs(stated - np.mean(draws.values == atom)) < _SHARE_TOLERANCE)
