"""The MMD between shapes: data and model on the whitened scale of a KSD.

A score is blind to the weights of modes that lie apart. This view is not.
"""

from dataclasses import dataclass

from cgof._arrays import Array, at_least_zero, namespace
from cgof._arrays.linear import invert_lower
from cgof._discrepancies.mmd import MmdResidual, mean_kernel
from cgof.estimators._ksd import Ksd
from cgof.estimators._objective import Samples
from cgof.kernels._base import Kernel


@dataclass(frozen=True)
class ShapeMmd:
    kernel: Kernel

    def __call__(self, ksd: Ksd, samples: Samples, theta: Array, draws: Array = None) -> Array:
        """Each fit is its `draws`. A family closed under affine maps has an exact mean instead."""
        xp, model, params = namespace(theta), ksd.model, ksd.params(theta)
        sums = ksd.with_kernel(self.kernel).kernel_sums
        if draws is not None:
            draws = model.support.to_real_line(model.support.clip(draws))
            return sums(_between, samples.points, ksd.to_points(draws, samples.whitening))
        centre, factor = samples.whitening
        params = model.mapped(params, centre[:, 0, :], invert_lower(factor))
        values, norm = model.kernel_mean(params, samples.points, self.kernel)
        return at_least_zero(
            norm - 2 * xp.mean(values, axis=-1) + sums(mean_kernel, samples.points)
        )


def _between(kernel: Kernel, x: Array, y: Array) -> Array:
    return MmdResidual(x, y, kernel).geometry().distance
