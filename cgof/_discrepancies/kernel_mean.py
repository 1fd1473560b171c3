"""The MMD to a model whose mean embedding μ is known exactly."""

from dataclasses import dataclass

from cgof._arrays import Array, at_least_zero, namespace
from cgof._discrepancies.mmd import mean_weights, weighted_norms
from cgof._discrepancies.residual import Geometry
from cgof.kernels._base import Kernel


def exact_geometry(data_norm: Array, on_data: Array, model: Geometry) -> Geometry:
    """Return the geometry of r = μ − mean_i k(x_i, ·).

    `on_data` is μ and its tangents at the data, `(..., 1 + p, n)`, and `model` is the geometry
    of μ itself.
    """
    means = namespace(on_data).mean(on_data, axis=-1)
    distance = model.distance - 2 * means[..., 0] + data_norm
    return Geometry(at_least_zero(distance), model.gradient - means[..., 1:], model.gram)


@dataclass(frozen=True)
class KernelMeanResidual:
    """The residual whose terms are μ − k(x_i, ·), for one data set."""

    x: Array
    kernel: Kernel
    data_norm: Array
    on_data: Array
    model: Geometry

    @property
    def n(self) -> int:
        return int(self.x.shape[-2])

    def geometry(self) -> Geometry:
        return exact_geometry(self.data_norm, self.on_data, self.model)

    def multiplied(self, signs: Array, centred: bool) -> tuple[Array, Array]:
        weights = mean_weights(signs, centred)
        total = namespace(signs).sum(weights, axis=-1)  # the weight on μ, zero once centred
        on_data = weights @ self.on_data.mT
        norms = weighted_norms(self.kernel, self.x, weights)
        norms = norms - 2 * total * on_data[:, 0] + total**2 * self.model.distance
        return norms, total[:, None] * self.model.gradient - on_data[:, 1:]
