"""The MMD between data sets and a model's simulations."""

from dataclasses import dataclass, replace
from typing import Any, Self

import numpy as np

from cgof import bootstraps
from cgof._arrays import Array, HostArray
from cgof._discrepancies.features import with_projected_tangents
from cgof._discrepancies.mmd import MmdResidual
from cgof._discrepancies.residual import Geometry
from cgof._measures import low_rank
from cgof._measures.measure import Bootstrap, Multiplier, Samples
from cgof._measures.mmd import MmdMeasure
from cgof._measures.secants import find_steps, with_secants
from cgof.kernels._base import Kernel
from cgof.kernels._function import has_function


@dataclass(frozen=True, kw_only=True)
class SimulatedMeasure(MmdMeasure):
    m: int

    @property
    def n_simulations(self) -> int:
        return self.m

    @property
    def _exact_tangents(self) -> bool:
        smooth_kernel = self.kernel._differentiable and not has_function(self.kernel)
        return (self.family.smooth and smooth_kernel) or self.family.size == 0

    @property
    def rough(self) -> bool:
        return not self.family.smooth

    def _simulate(self, noise: HostArray, theta: HostArray, tangents: bool) -> tuple[Any, Any]:
        if not tangents:
            return self._to_points(self.family.simulate(theta, noise)), None
        y, slopes = self.family.simulation_tangents(theta, noise)
        return self._to_points(y), slopes / self.scale

    def _model_values(
        self, samples: Samples, theta: HostArray, points: HostArray, tangents: bool
    ) -> HostArray:
        if not tangents or self._exact_tangents:
            y, slopes = self._simulate(samples.noise, theta, tangents)
            return self._embed(y, points, slopes)

        def values(at: HostArray, owners: HostArray) -> HostArray:
            noise, where = (a if len(a) == 1 else a[owners] for a in (samples.noise, points))
            return self._embed(self._simulate(noise, at, False)[0], where)[:, 0]

        assert self.steps is not None
        return with_secants(values, theta, self.steps)

    def tuned(self, samples: Samples, theta: HostArray) -> Self:
        """Choose steps that move the embedding well clear of its sampling noise."""
        if self._exact_tangents:
            return self
        if self.family.secant_step is not None:
            return replace(self, steps=np.full(self.family.size, self.family.secant_step))
        matrix = low_rank.landmark_matrix(self.kernel, samples.landmarks, self.device)[0]
        variance = np.diagonal(matrix).mean() - matrix.mean()
        fraction = np.clip(4 / self.m, 0.002, 0.1) if self.rough else 0.001

        def features(at: HostArray, owners: HostArray) -> HostArray:
            return self._features(samples, at, False)

        target = np.sqrt(fraction * max(variance, np.finfo(float).tiny))
        return replace(self, steps=find_steps(features, theta, target, self.family.capped))

    def _model_terms(self, samples: Samples, theta: HostArray, count: int) -> HostArray:
        y, _ = self._simulate(samples.noise, theta, False)
        return self._terms(y[0], samples.landmarks, count)

    def _exact_geometry(self, samples: Samples, theta: HostArray, tangents: bool) -> Geometry:
        y, slopes = self._simulate(samples.noise, theta, tangents)
        arrays = (samples.points, y, slopes, samples.data_norm)
        geometry: Geometry = self.device.batched(_geometry, self.kernel, *arrays)
        return geometry

    def _exact_multiplier(
        self, samples: Samples, theta: HostArray, corrected: bool, projected: Any
    ) -> Multiplier:
        tangents = corrected and projected is None and theta.shape[1] > 0
        y, slopes = self._simulate(samples.noise, theta, tangents)
        x = samples.points[0]
        arrays = (x, y[0], slopes[0] if tangents else None, samples.data_norm[0], projected)
        static = (bootstraps.corrected if corrected else bootstraps.wild, self.kernel)
        return Multiplier(
            len(x) + corrected * self.m,
            lambda signs: self.device.call(_resample, static, signs, *arrays),
        )


def _geometry(kernel: Kernel, x: Array, y: Array, tangents: Array, data_norm: Array) -> Geometry:
    return MmdResidual(x, y, kernel, tangents, data_norm).geometry()


def _resample(
    static: tuple[Bootstrap, Kernel],
    signs: Array,
    x: Array,
    y: Array,
    tangents: Array,
    data_norm: Array,
    projected: Any,
) -> tuple[Array, Array]:
    bootstrap, kernel = static
    residual = MmdResidual(x, y, kernel, tangents, data_norm)
    return bootstrap(with_projected_tangents(residual, projected), signs)
