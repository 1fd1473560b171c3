"""What the Gaussian families share: densities, scores, and kernel means under Gaussian kernels."""

import copy
import math
from functools import partial, reduce
from operator import add
from typing import Any, NamedTuple

from cgof._arrays import Array, HostArray, Params, clip, epsilon, identity, namespace
from cgof._arrays.backend import special
from cgof._arrays.linear import cholesky, invert_lower, log_volume, multiply
from cgof._arrays.loops import short_cut
from cgof._arrays.summaries import log_sum_exp
from cgof.kernels import Average, Gaussian
from cgof.models._families.built_in import BuiltIn
from cgof.models._model import Model
from cgof.models._parameters import factor_of
from cgof.models._parts import formula, visible
from cgof.models._tails import Tails, beyond_support

_USUAL_COLUMNS = 16


class Gaussians(NamedTuple):
    """A weighted sum of k Gaussians, with shapes `(..., k)`, `(..., k, d)` and `(..., k, d, d)`."""

    log_weights: Array
    means: Array
    covs: Array


def log_density(mean: Array, factor: Array, x: Array) -> Array:
    """Return the log density at `(..., n, d)` points, given the covariance's Cholesky factor."""
    xp, d = namespace(x), _columns(mean, x)
    white = multiply(invert_lower(factor) / math.sqrt(2), x.mT - mean[..., None])
    squares = white[..., 0, :] ** 2 if d == 1 else xp.sum(white * white, axis=-2)
    return (-log_volume(factor)[..., None] - d * math.log(2 * math.pi) / 2) - squares


def score(mean: Array, factor: Array, x: Array) -> Array:
    _columns(mean, x)
    inverse = invert_lower(factor)
    return multiply(multiply(mean[..., None, :] - x, inverse.mT), inverse)


class GaussianFamily(BuiltIn):
    """Each member is a weighted sum of Gaussians, whose kernel mean is a formula."""

    def _as_gaussians(self, params: Params) -> Gaussians:
        raise NotImplementedError

    @formula
    def kernel_mean(self, params: Params, x: Array, kernel: Any) -> tuple[Array, Array] | None:
        """Return E k(x, Y) and E k(Y, Y′), or None unless the kernel is an average of Gaussians."""
        if (shares := _shares(kernel)) is None:
            return None
        model = self._as_gaussians(params)
        offsets = x.mT[..., None, :, :] - model.means[..., None]
        parts = reduce(add, (_blurred(model, offsets, *share, axes=1) for share in shares))
        values = parts[..., 0, :] if parts.shape[-2] == 1 else namespace(x).sum(parts, axis=-2)
        return values, _overlap(model, model, kernel)

    def _kernel_product(self, params: Params, others: Params, kernel: Any) -> Array:
        return _overlap(self._as_gaussians(params), self._as_gaussians(others), kernel)


class MultivariateGaussianFamily(GaussianFamily):
    """It has as many dimensions as the data has columns."""

    _columns: int | None = None

    @formula
    def log_cdf(self, params: Params, x: Array) -> Array:
        return self._log_tail("log_cdf", self._as_gaussians(params), x)

    @formula
    def log_sf(self, params: Params, x: Array) -> Array:
        return self._log_tail("log_sf", self._as_gaussians(params), x)

    def _log_tail(self, name: str, model: Gaussians, x: Array) -> Array:
        if x.shape[-1] != 1 or model.means.shape[-1] != 1:
            raise ValueError(
                f"{name} needs one dimension: x of shape (n,), and means of one column."
            )

        def inside(x: Array) -> Array:
            u = (x[..., None, :] - model.means) / namespace(x).sqrt(model.covs[..., 0])
            return short_cut(partial(by_sums, u), partial(by_logs, u), u)

        def by_sums(u: Array) -> tuple[Array, Array]:
            xp, each = namespace(u), special("ndtr", u if name == "log_cdf" else -u)
            total = xp.sum(xp.exp(model.log_weights[..., None]) * each, axis=-2)
            return xp.log(clip(total, 1e-30)), (total > 1e-30) & (1 - total > epsilon(u) ** (1 / 3))

        def by_logs(u: Array) -> Array:
            lower, upper = (
                log_sum_exp(model.log_weights[..., None] + special("log_ndtr", side), -2)[..., 0, :]
                for side in (u, -u)
            )
            tails = Tails.of(namespace(x).minimum(lower, upper), upper < lower)
            return tails.lower if name == "log_cdf" else tails.upper

        return beyond_support(self, name, inside, x[..., 0])

    def _for_data(self, x: HostArray) -> Model:
        ready = copy.copy(self)
        ready._columns = x.shape[1]
        return ready

    def _noise_width(self, d: int | None) -> int:
        """A family that has seen no data draws enough noise for the usual dimensions."""
        return d or self._columns or self._dimension(self.fixed) or _USUAL_COLUMNS


def mapped(params: Params, names: tuple[str, str], centre: Array, matrix: Array) -> Params:
    """Return the parameters of `matrix @ (x - centre)`. `names` are the mean and covariance."""
    mean, factor = params[names[0]], matrix @ factor_of(params, names[1])
    moved = {names[0]: (matrix @ (mean - centre)[..., None])[..., 0], names[1]: factor @ factor.mT}
    return visible(params) | moved


def _overlap(first: Gaussians, second: Gaussians, kernel: Any) -> Array:
    """Return E k(Y, Y′). The difference of two Gaussians is one, which is embedded at zero."""
    differences = Gaussians(
        first.log_weights[..., :, None] + second.log_weights[..., None, :],
        first.means[..., :, None, :] - second.means[..., None, :, :],
        first.covs[..., :, None, :, :] + second.covs[..., None, :, :, :],
    )
    offsets = differences.means[..., None]
    overlaps = reduce(
        add, (_blurred(differences, offsets, *s, axes=2) for s in _shares(kernel) or ())
    )
    return namespace(overlaps).sum(overlaps, axis=(-3, -2, -1))


def _blurred(model: Gaussians, offsets: Array, weight: float, lengthscale: Any, axes: int) -> Array:
    """Embed each Gaussian, at `(..., d, n)` offsets δ from its mean.

    With lengthscale l and S = I + Σ/l², E k(x, Y) is exp(−δᵀS⁻¹δ / 2l²) / √det S. Each member
    of a batch may have its own l. Its Gaussians lie along so many `axes`.
    """
    xp, d = namespace(offsets), offsets.shape[-2]
    if varies := getattr(lengthscale, "ndim", 0) > 0:
        lengthscale = lengthscale[(..., *[None] * (axes + 1))]
    if d == 1:
        blur = model.covs[..., 0] + lengthscale**2
        heights = weight * lengthscale * xp.exp(model.log_weights[..., None]) * blur**-0.5
        return heights * xp.exp(-0.5 / blur * offsets[..., 0, :] ** 2)
    if varies and model.covs.ndim == axes + 2:  # One known covariance is decomposed only once.
        variances, vectors = xp.linalg.eigh(model.covs)
        shrinkage = (1 + clip(variances, 0.0) / lengthscale**2) ** -0.5
        white = (shrinkage / (math.sqrt(2) * lengthscale))[..., None] * (vectors.mT @ offsets)
    else:
        lengthscale = lengthscale[..., None] if varies else lengthscale
        inverse = invert_lower(cholesky(identity(d, offsets) + model.covs / lengthscale**2))
        shrinkage = xp.linalg.diagonal(inverse)
        white = inverse / (math.sqrt(2) * lengthscale) @ offsets
    log_heights = model.log_weights + xp.sum(xp.log(shrinkage), axis=-1)
    return xp.exp((log_heights + math.log(weight))[..., None] - xp.sum(white * white, axis=-2))


def _shares(kernel: Any) -> list[tuple[float, Any]] | None:
    """List the weight and the lengthscale of each Gaussian in a kernel, if it holds no other."""
    if isinstance(kernel, Gaussian) and kernel.lengthscale is not None:
        return [(1.0, kernel.lengthscale)]
    if not isinstance(kernel, Average):
        return None
    shares = []
    for member in kernel.kernels:
        if (inner := _shares(member)) is None:
            return None
        shares += [(weight / len(kernel.kernels), lengthscale) for weight, lengthscale in inner]
    return shares


def noise_columns(noise: Array, d: int) -> Array:
    if noise.shape[-1] < d:
        raise ValueError(
            f"The noise has {noise.shape[-1]} normal columns, and these parameters need {d}. Draw "
            f"it by noise(rng, n, {d})."
        )
    return noise[..., :d]


def _columns(mean: Array, x: Array) -> int:
    """Broadcasting would take one column for any number."""
    if x.shape[-1] != (d := int(mean.shape[-1])):
        raise ValueError(f"x has {x.shape[-1]} columns, but these parameters need shape (n, {d}).")
    return d
