"""The MMD to a model whose mean embedding μ is known exactly."""

from dataclasses import dataclass

from cgof._arrays import Array, at_least_zero, namespace
from cgof._arrays.geometry import Geometry
from cgof._discrepancies.mmd import mean_weights, weighted_norms
from cgof.kernels._base import Kernel


@dataclass(frozen=True)
class KernelMeanResidual:
    """The residual whose terms are μ − k(x_i, ·), for one data set."""

    x: Array
    kernel: Kernel
    data_norm: Array
    on_data: Array
    """μ and then its tangents at the data, `(1 + p, n)`."""
    model: Geometry
    """The geometry of μ itself."""

    @property
    def n(self) -> int:
        return int(self.x.shape[-2])

    def geometry(self) -> Geometry:
        means = namespace(self.x).mean(self.on_data, axis=-1)
        distance = self.model.distance - 2 * means[0] + self.data_norm
        return Geometry(at_least_zero(distance), self.model.gradient - means[1:], self.model.gram)

    def multiplied(self, signs: Array, centred: bool) -> tuple[Array, Array]:
        weights = mean_weights(signs, centred)
        total = namespace(signs).sum(weights, axis=-1)  # the weight on μ, zero once centred
        on_data = weights @ self.on_data.mT
        norms = weighted_norms(self.kernel, self.x, weights)
        norms = norms - 2 * total * on_data[:, 0] + total**2 * self.model.distance
        return norms, total[:, None] * self.model.gradient - on_data[:, 1:]
