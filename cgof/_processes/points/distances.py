"""Set up the KSD or the MMD for a problem, or say what the model lacks."""

from collections.abc import Callable
from dataclasses import replace
from typing import Any

import numpy as np

from cgof._arrays import HostArray
from cgof._arrays.linear import invert_lower
from cgof._discrepancies.features import GROUPS, default_rank
from cgof._discrepancies.stein import check_stein_kernel
from cgof._execution.limits import FEWER_PARAMETERS, check_gram_memory, check_memory
from cgof._execution.offered import if_offered
from cgof._mcmc.population import axes_of
from cgof._problems.kernel_choice import KernelChoice
from cgof._problems.problem import Problem
from cgof.estimators._choices import has_kernel_mean, secant_tangents
from cgof.estimators._distance import Distance, middle_row
from cgof.estimators._ksd import Ksd
from cgof.estimators._mmd import ExactMmd, Mmd, SimulatedMmd
from cgof.estimators._objective import Samples
from cgof.estimators._pool_mmd import PoolMmd
from cgof.estimators._sphere_ksd import SphereKsd
from cgof.estimators._widths import Probe
from cgof.kernels import Gaussian
from cgof.models._sampling import noise_sets

EXACT_ROWS = 2000
"""The most observations for which ``rank="auto"`` is exact."""
_EXACT_SIMULATIONS = 4 * EXACT_ROWS
_TRIAL_DRAWS = 100


def ksd_for(problem: Problem, choice: KernelChoice, rank: Any, whiten: bool = False) -> Ksd:
    check_stein_kernel(choice.overall)
    kind, exact = Ksd, problem.n <= EXACT_ROWS
    if problem.model.support.kind == "sphere":
        kind, exact, rank = SphereKsd, False, rank or problem.n
    return kind(
        **_shared(problem, choice, problem.model.support.to_real_line(problem.x)),
        rank=_read_rank(problem, rank, exact, lambda rank: rank * problem.d),
        whiten=whiten,
    )


def pool_mmd_for(problem: Problem, choice: KernelChoice, rank: Any) -> PoolMmd:
    """Its landmarks are not the data's, so there may be more of them than rows."""
    usual = default_rank(problem.d, problem.p)
    rank = usual if rank == "auto" else rank or max(usual, min(problem.n, EXACT_ROWS))
    _check_rank(problem, rank, rank - 1)
    return PoolMmd(**_shared(problem, choice, problem.x), rank=rank)


def whitened_pool_mmd(problem: Problem, kernel: Any) -> PoolMmd:
    """Set up the MMD for a model that another estimator fits, on the data's own axes."""
    model = problem.model
    z = problem.x if model.discrete else model.support.to_real_line(problem.x)
    axes = invert_lower(axes_of(z.T)).T
    mmd = pool_mmd_for(problem, KernelChoice((kernel,)), "auto")
    return replace(mmd, shift=np.median(z, axis=0), axes=axes, least_share=0.0)


def exact_mmd_for(problem: Problem, choice: KernelChoice, rank: Any) -> ExactMmd | None:
    """Return None unless the model knows its mean under every kernel."""
    kernels = choice.kernels if len(choice.kernels) == 1 else (*choice.kernels, choice.overall)
    params = problem.coordinates.to_params(problem.start)
    if not all(has_kernel_mean(problem.model, params, problem.x[None], k) for k in kernels):
        return None
    return ExactMmd(
        **_shared(problem, choice, problem.x),
        rank=_read_rank(problem, rank, problem.n <= EXACT_ROWS, lambda rank: rank - 1),
    )


def mmd_for(
    problem: Problem,
    choice: KernelChoice,
    rank: Any,
    n_simulations: int | None,
    bootstrap: str,
    fewest: int = 0,
) -> Mmd:
    model, n, d = problem.model, problem.n, problem.d
    if n_simulations is None and (exact := exact_mmd_for(problem, choice, rank)):
        return exact
    if model.simulate is None and model.log_density is not None:
        return pool_mmd_for(problem, choice, rank)
    if model.simulate is None:
        raise ValueError(
            f"The MMD needs draws from the model, and {model.name} has no way to make them. Give "
            "it log_density, simulate and noise, or sample"
            + (', or use ksd_test with bootstrap="corrected".' if model.score else ".")
        )

    m = n_simulations or max(fewest, 4 * n if bootstrap == "corrected" else n)
    if bootstrap == "wild" and m < n:
        raise ValueError(
            f"The wild bootstrap rejects too often after a fit on fewer simulations than "
            f"observations. Use n_simulations >= {n}, or another bootstrap."
        )
    fewer = if_offered("n_simulations", "Lower n_simulations.", "Use fewer rows or columns.")
    check_memory(m * d * (1 + problem.p), "the simulations", fewer)
    trial = noise_sets(model.noise, [(np.random.default_rng(0), 1)], _TRIAL_DRAWS)
    check_memory(m * (trial.size // _TRIAL_DRAWS), "the model's noise", fewer)

    small = n <= EXACT_ROWS and m <= _EXACT_SIMULATIONS
    mmd = SimulatedMmd(
        **_shared(problem, choice, problem.x),
        rank=_read_rank(problem, rank, small, lambda rank: rank - 1),
        m=m,
    )
    if problem.start_is_guess and problem.p and not secant_tangents(mmd).jumps:
        # Any smooth kernel will do, since only the simulations are looked at.
        plain, samples = (
            mmd.with_kernel(Gaussian(1.0)),
            Samples(None, noise=problem.device.put(trial)),
        )
        mmd = replace(
            mmd, jumps=Probe(problem.device, plain, samples, problem.start, problem.extent).jumps()
        )
    return secant_tangents(mmd)


def check_tangent_memory(distance: Distance, n: int, d: int) -> None:
    """Refuse tangents that would not fit, before a fit or the corrected bootstrap needs them."""
    p = distance.coordinates.size
    check_gram_memory(p)
    rows = n if distance.rank is None else max(distance.rank, 256)
    width = d if isinstance(distance, Ksd) else 1
    if isinstance(distance, SimulatedMmd) and distance.rank is None:
        rows, width = distance.m, (d + 1) ** 2
    # The kernel's sums hold a few copies at once.
    remedy = FEWER_PARAMETERS + if_offered(
        "rank", " Or set a rank, such as rank=256." * (not distance.rank)
    )
    check_memory(4 * p * rows * width, "the tangents of the model", remedy)


def _shared(problem: Problem, choice: KernelChoice, points: HostArray) -> dict[str, Any]:
    return problem.objective_options() | {
        "kernel": choice.overall,
        "like": problem.kernel_like,
        "shift": middle_row(points, choice.overall),
    }


def _read_rank(
    problem: Problem, rank: Any, small: bool, features: Callable[[int], int]
) -> int | None:
    p = problem.p
    if rank is None or (rank == "auto" and small):
        return None
    rank = min(problem.n, default_rank(problem.d, p) if rank == "auto" else int(rank))
    _check_rank(problem, rank, features(rank))
    return int(rank)


def _check_rank(problem: Problem, rank: int, features: int) -> None:
    if features <= problem.p:
        raise ValueError(
            f"rank={rank} gives {features} features, which the {problem.p} parameters of "
            f"{problem.model.name} could fit exactly, leaving nothing to test. Use a higher "
            "rank, or rank=None."
        )
    elements = rank * max(4 * rank, min(problem.n, GROUPS) * problem.d)
    what = if_offered("rank", f"the features at rank {rank}", f"{problem.d:,} columns")
    remedy = "Use fewer columns, or their leading principal components."
    check_memory(elements, what, if_offered("rank", "Lower rank, or use fewer columns.", remedy))
