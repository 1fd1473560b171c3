"""What a model's parts allow, and the defaults that follow from them."""

from dataclasses import replace
from typing import Any

from cgof._arrays import Array, Params, clip, like, namespace
from cgof._arrays.tangents import Tangents
from cgof.estimators._mmd import SimulatedMmd
from cgof.models._derived import is_by_quadrature, seeds
from cgof.models._prepare.prepared import PreparedModel

# For a flexible basis, such as the kernel exponential family's.
_FLEXIBLE_CONDITION = 1e6
_FLEXIBLE_RIDGE = 1e-4
_SMOOTH_SECANT = 0.03


def check_has_score(model: PreparedModel) -> None:
    if any(model.moving_ends):
        raise ValueError(
            f"A free parameter of {model.name} moves its support, and then the KSD is not valid. "
            "Hold that parameter fixed, as in from_scipy(family, loc=0), or use mmd_test or "
            "composite_test."
        )
    if model.score is None:
        lack = "is discrete" if model.discrete else "has no smooth log_density or score"
        raise ValueError(
            f"The KSD needs the score of a continuous density, but {model.name} {lack}. "
            "Use mmd_test or composite_test."
        )


def has_kernel_mean(model: PreparedModel, params: Params, x: Array, kernel: Any) -> bool:
    return (
        model.kernel_mean is not None and model.kernel_mean(params, x[:, :2, :], kernel) is not None
    )


def secant_tangents(mmd: SimulatedMmd) -> SimulatedMmd:
    """Use secants where the model is known to jump, or the kernel has no derivatives."""
    model = mmd.model
    # A grid that adapts to each member makes its quantiles jump, if only slightly.
    jumps = model.discrete or model.noise is seeds or is_by_quadrature(model.simulate)
    mmd = replace(mmd, jumps=mmd.jumps or jumps or model.secant_width is not None)
    if mmd.differentiable:
        return mmd
    return mmd.with_tangents(Tangents(model.secant_width or _SMOOTH_SECANT, secants=True))


def ridge_for(gram: Array, model: PreparedModel, precision: float) -> tuple[Array, Array]:
    """Return the default ridge of a closed form, relative to Γ, and whether Γ is singular."""
    xp = namespace(gram)
    scale = xp.sqrt(clip(xp.linalg.diagonal(gram), xp.finfo(gram.dtype).smallest_normal))
    singular = _worse_than(gram / scale / scale[:, None], 0.01 / precision)
    if model.flexible:
        return _FLEXIBLE_RIDGE * like(_worse_than(gram, _FLEXIBLE_CONDITION), gram), singular
    return 100 * precision * like(singular, gram), singular


def _worse_than(gram: Array, condition: float) -> Array:
    eigenvalues = namespace(gram).linalg.eigvalsh(gram)
    return eigenvalues[0] * condition < eigenvalues[-1]
