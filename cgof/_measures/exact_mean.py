"""The MMD between data sets and a model whose kernel mean is known, so that nothing is drawn."""

from dataclasses import dataclass
from functools import cached_property
from typing import Any

import numpy as np

from cgof import bootstraps
from cgof._arrays import Array, HostArray
from cgof._discrepancies.features import with_projected_tangents
from cgof._discrepancies.kernel_mean import KernelMeanResidual, exact_geometry
from cgof._discrepancies.residual import Geometry
from cgof._measures import low_rank
from cgof._measures.measure import Bootstrap, Multiplier, Samples
from cgof._measures.mmd import MmdMeasure
from cgof.kernels._base import Kernel
from cgof.models._family import KernelMean


@dataclass(frozen=True, kw_only=True)
class ExactMeanMeasure(MmdMeasure):
    @cached_property
    def mean(self) -> KernelMean:
        mean = self.family.kernel_mean(self.kernel)
        assert mean is not None
        return mean

    @property
    def _exact_tangents(self) -> bool:
        return self.mean.knows_gram or self.family.size == 0

    def _model_values(
        self, samples: Samples, theta: HostArray, points: HostArray, tangents: bool
    ) -> HostArray:
        return self.mean.at(theta, points + self.shift, tangents)

    def _model_terms(self, samples: Samples, theta: HostArray, count: int) -> HostArray:
        values = self._model_values(samples, theta, samples.landmarks, False)[0]
        return np.asarray(low_rank.group_shares(samples.z.shape[1], count) * values)

    def _model_geometry(self, theta: HostArray, tangents: bool) -> Geometry:
        if tangents:
            return Geometry(*self.mean.products(theta))
        none = np.empty((len(theta), 0, 0))
        return Geometry(self.mean.squared_norm(theta), none.sum(axis=2), none)

    def _exact_geometry(self, samples: Samples, theta: HostArray, tangents: bool) -> Geometry:
        on_data = self.mean.at(theta, samples.z, tangents)
        return exact_geometry(samples.data_norm, on_data, self._model_geometry(theta, tangents))

    def _exact_multiplier(
        self, samples: Samples, theta: HostArray, corrected: bool, projected: Any
    ) -> Multiplier:
        tangents = corrected and projected is None and theta.shape[1] > 0
        model = Geometry(*(part[0] for part in self._model_geometry(theta, tangents)))
        on_data = self.mean.at(theta, samples.z, tangents)[0]
        arrays = (samples.points[0], samples.data_norm[0], on_data, model, projected)
        static = (bootstraps.corrected if corrected else bootstraps.wild, self.kernel)
        return Multiplier(
            samples.z.shape[1], lambda signs: self.device.call(_resample, static, signs, *arrays)
        )


def _resample(
    static: tuple[Bootstrap, Kernel],
    signs: Array,
    x: Array,
    data_norm: Array,
    on_data: Array,
    model: Geometry,
    projected: Any,
) -> tuple[Array, Array]:
    bootstrap, kernel = static
    residual = KernelMeanResidual(x, kernel, data_norm, on_data, model)
    return bootstrap(with_projected_tangents(residual, projected), signs)
