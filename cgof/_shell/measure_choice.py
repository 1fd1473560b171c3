"""Pick the measure for a test, or say what the model lacks."""

from collections.abc import Callable
from typing import Any

import numpy as np

from cgof._arrays import HostArray
from cgof._discrepancies.stein import check_stein_kernel
from cgof._execution.limits import FEWER_PARAMETERS, check_gram_memory, check_memory
from cgof._measures import low_rank
from cgof._measures.device import Device
from cgof._measures.exact_mean import ExactMeanMeasure
from cgof._measures.measure import Measure
from cgof._measures.simulated import SimulatedMeasure
from cgof._measures.stein import SteinMeasure
from cgof._shell.kernel_choice import KernelChoice
from cgof._shell.problem import Problem
from cgof.models._family import Family

EXACT_ROWS = 2000
"""The most observations for which ``rank="auto"`` is exact."""

_EXACT_SIMULATIONS = 4 * EXACT_ROWS
_TRIAL_DRAWS = 32


def supports_ksd(family: Family) -> bool:
    return family.has_score and not family.moving_support


def check_ksd(family: Family) -> None:
    if family.moving_support:
        raise ValueError(
            f"A free parameter of {family.name} moves its support, and then the KSD is not valid. "
            "Hold that parameter fixed, as in from_scipy(family, loc=0), or use mmd_test or "
            "composite_test."
        )
    if not family.has_score:
        lack = "is discrete" if family.discrete else "has no log_density or score"
        raise ValueError(
            f"The KSD needs the score of a continuous density, but {family.name} {lack}. "
            "Use mmd_test or composite_test."
        )


def stein_measure(
    problem: Problem, choice: KernelChoice, z: HostArray, rank: Any, whiten: bool = False
) -> SteinMeasure:
    check_stein_kernel(choice.overall)
    return SteinMeasure(
        **_shared(problem, choice, z),
        rank=_read_rank(problem, rank, problem.n <= EXACT_ROWS, lambda rank: rank * problem.d),
        whiten=whiten,
    )


def exact_mean_measure(
    problem: Problem, choice: KernelChoice, rank: Any
) -> ExactMeanMeasure | None:
    """Return None unless the model knows its mean under every kernel."""
    kernels = choice.kernels if len(choice.kernels) == 1 else (*choice.kernels, choice.overall)
    if any(problem.family.kernel_mean(kernel) is None for kernel in kernels):
        return None
    return ExactMeanMeasure(
        **_shared(problem, choice, problem.data.values),
        rank=_read_rank(problem, rank, problem.n <= EXACT_ROWS, lambda rank: rank - 1),
    )


def mmd_measure(
    problem: Problem,
    choice: KernelChoice,
    rank: Any,
    n_simulations: int | None,
    bootstrap: str,
    scale: HostArray | None = None,
) -> Measure:
    family, n, d = problem.family, problem.n, problem.d
    may_be_exact = n_simulations is None and scale is None
    if may_be_exact and (exact := exact_mean_measure(problem, choice, rank)):
        return exact
    if not family.has_simulator:
        raise ValueError(
            f"The MMD needs draws from the model, and {family.name} has no way to make them. Give "
            "it simulate and noise, or sample"
            + (', or use ksd_test with bootstrap="corrected".' if supports_ksd(family) else ".")
        )
    m = n_simulations or (4 * n if bootstrap == "corrected" else n)
    if bootstrap == "wild" and m < n:
        raise ValueError(
            f"The wild bootstrap rejects too often after a fit on fewer simulations than "
            f"observations. Use n_simulations >= {n}, or another bootstrap."
        )
    check_memory(m * d * (1 + family.size), "the simulations", "Lower n_simulations.")
    if m > _EXACT_SIMULATIONS:
        trial = family.noise(np.random.default_rng(0), 1, _TRIAL_DRAWS)
        check_memory(m * (trial.size // _TRIAL_DRAWS), "the model's noise", "Lower n_simulations.")
    small = n <= EXACT_ROWS and m <= _EXACT_SIMULATIONS
    return SimulatedMeasure(
        **_shared(problem, choice, problem.data.values),
        rank=_read_rank(problem, rank, small, lambda rank: rank - 1),
        m=m,
        scale=1.0 if scale is None else scale,
    )


def check_tangent_memory(measure: Measure, n: int, d: int) -> None:
    """Refuse tangents that would not fit, before a fit or the corrected bootstrap needs them."""
    check_gram_memory(measure.family.size)
    rows = n if measure.rank is None else max(measure.rank, 256)
    width = d if measure.name == "ksd" else 1
    if isinstance(measure, SimulatedMeasure) and measure.rank is None:
        rows, width = measure.m, (d + 1) ** 2
    # The kernel's sums hold a few copies at once.
    remedy = FEWER_PARAMETERS + ("" if measure.rank else " Or set a rank, such as rank=256.")
    check_memory(4 * measure.family.size * rows * width, "the tangents of the model", remedy)


def _shared(problem: Problem, choice: KernelChoice, points: HostArray) -> dict[str, Any]:
    rows = points[:: max(1, len(points) // 1000)]
    middle = np.sort(rows, axis=0)[len(rows) // 2]
    return {
        "family": problem.family,
        "kernel": choice.overall,
        "device": Device(choice.like),
        "shift": middle if choice.overall._stationary else np.zeros_like(middle),
    }


def _read_rank(
    problem: Problem, rank: Any, small: bool, features: Callable[[int], int]
) -> int | None:
    p = problem.family.size
    if rank is None or (rank == "auto" and small):
        return None
    rank = min(problem.n, low_rank.default_rank(problem.d, p) if rank == "auto" else int(rank))
    if features(rank) <= p:
        raise ValueError(
            f"rank={rank} gives {features(rank)} features, which the {p} parameters of "
            f"{problem.family.name} could fit exactly, leaving nothing to test. Use a higher "
            "rank, or rank=None."
        )
    elements = rank * max(4 * rank, min(problem.n, low_rank.GROUPS) * problem.d)
    check_memory(elements, f"the features at rank {rank}", "Lower rank, or use fewer columns.")
    return int(rank)
