"""The KSD on a sphere, whose Stein operator keeps the tangent part of the kernel's gradient."""

from dataclasses import dataclass, fields

from cgof._arrays import Array, identity, join, namespace
from cgof._arrays.summaries import mean
from cgof.estimators._ksd import Ksd, NaturalKsd
from cgof.kernels._base import Kernel


@dataclass(frozen=True, kw_only=True, eq=False)
class SphereKsd(Ksd):
    """It is evaluated at landmarks, so it needs a `rank`. Its axes must stay round."""

    def _whitening(self, z: Array) -> tuple[Array, Array]:
        xp, centre = namespace(z), mean(z, -2)
        spread = xp.sqrt(xp.mean((z - centre) ** 2, axis=(1, 2), keepdims=True))
        return centre, spread * identity(z.shape[2], z)

    def _at(self, at: Array, x: Array, points: Array, scores: Array, tangents: Array) -> Array:
        flat = super()._at(at, x, points, scores, tangents)
        residual = flat[:, :1, ...] - self.kernel_sums(_normal_part, at, x, points)
        return join([residual, flat[:, 1:, ...]], -3)


@dataclass(frozen=True, kw_only=True, eq=False)
class NaturalSphereKsd(SphereKsd, NaturalKsd):
    """The same for an exponential family, such as Bingham's."""


def _normal_part(kernel: Kernel, at: Array, normals: Array, points: Array) -> Array:
    """Return mean_i x_i (x_i·∇k(x_i, ·)) at `(batch, k, d)` points, as `(batch, 1, k, d)`."""
    xp, n = namespace(at), normals.shape[1]
    at = xp.broadcast_to(at, (points.shape[0], *at.shape[1:]))
    directions = normals.mT[:, :, None, :] * normals.mT[:, None, :, :]
    no_weights = xp.zeros_like(normals.mT[:, :1, :])
    values, _ = kernel._expand(at.mT, points.mT, no_weights, directions, False)
    return values[:, None, 1:, :].mT / n


def in_natural_parameters(ksd: Ksd) -> NaturalKsd:
    kind = NaturalSphereKsd if isinstance(ksd, SphereKsd) else NaturalKsd
    return kind(**{field.name: getattr(ksd, field.name) for field in fields(ksd)})
