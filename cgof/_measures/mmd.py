"""What the MMD measures share: the data's side of the residual, and the low-rank path."""

from dataclasses import dataclass
from typing import Any

import numpy as np

from cgof import bootstraps
from cgof._arrays import HostArray
from cgof._discrepancies.features import FeatureResidual, feature_geometry
from cgof._discrepancies.mmd import embedding, mean_kernel
from cgof._discrepancies.residual import Geometry
from cgof._measures import low_rank
from cgof._measures.measure import Measure, Multiplier, Samples


@dataclass(frozen=True, kw_only=True)
class MmdMeasure(Measure):
    """A subclass supplies the model's side.

    One that has no exact tangents is fitted in features even on the exact path. Its statistic
    is still exact.
    """

    name = "mmd"

    scale: Any = 1.0
    """The unit of each column of the kernel's points."""

    @property
    def _exact_tangents(self) -> bool:
        raise NotImplementedError

    @property
    def _in_features(self) -> bool:
        return self.rank is not None or not self._exact_tangents

    @property
    def reports_objective(self) -> bool:
        return self.rank is not None or self._exact_tangents

    def _to_points(self, x: HostArray) -> HostArray:
        return np.asarray((x - self.shift) / self.scale)

    def _locate(self, x: HostArray) -> Samples:
        return Samples(x, x, self._to_points(x))

    def attach(self, samples: Samples) -> Samples:
        points = samples.points
        if self.rank is None:
            norm = self.device.batched(mean_kernel, self.kernel, points)
            samples = samples._replace(data_norm=norm)
        if not self._in_features:
            return samples
        landmarks = samples.landmarks
        if landmarks is None:
            rank = self.rank or low_rank.default_rank(points.shape[2], self.family.size)
            landmarks = low_rank.choose_landmarks(points, rank)
        return samples._replace(
            landmarks=landmarks,
            basis=low_rank.landmark_basis(self.kernel, landmarks, self.device, True),
            data_values=self._embed(points, landmarks),
        )

    def _embed(self, sample: HostArray, points: HostArray, tangents: Any = None) -> HostArray:
        return np.asarray(self.device.batched(embedding, self.kernel, sample, points, tangents))

    def _model_values(
        self, samples: Samples, theta: HostArray, points: HostArray, tangents: bool
    ) -> HostArray:
        """Evaluate the model's embedding, then its tangents if asked: `(batch, 1 + p, k)`."""
        raise NotImplementedError

    def _model_terms(self, samples: Samples, theta: HostArray, count: int) -> HostArray:
        """Split the model's embedding at the landmarks into `count` terms."""
        raise NotImplementedError

    def _exact_geometry(self, samples: Samples, theta: HostArray, tangents: bool) -> Geometry:
        raise NotImplementedError

    def _exact_multiplier(
        self, samples: Samples, theta: HostArray, corrected: bool, projected: Any
    ) -> Multiplier:
        """`projected` is None, or the features and terms that stand in for tangents."""
        raise NotImplementedError

    def _features(self, samples: Samples, theta: HostArray, tangents: bool) -> HostArray:
        values = self._model_values(samples, theta, samples.landmarks, tangents)
        residual = values[:, :1] - samples.data_values
        return np.asarray(np.concatenate([residual, values[:, 1:]], axis=1) @ samples.basis)

    def geometry(self, samples: Samples, theta: HostArray, tangents: bool = True) -> Geometry:
        tangents = tangents and theta.shape[1] > 0
        if self._in_features:
            return feature_geometry(self._features(samples, theta, tangents))
        return self._exact_geometry(samples, theta, tangents)

    def distance(self, samples: Samples, theta: HostArray) -> HostArray:
        if self.rank is None:
            return np.asarray(self._exact_geometry(samples, theta, False).distance)
        return super().distance(samples, theta)

    def _terms(self, sample: HostArray, landmarks: HostArray, count: int) -> HostArray:
        """Split the embedding of one `(n, d)` sample at the landmarks into `count` terms."""
        n, d = sample.shape
        return np.concatenate(
            [
                self._embed(sample[rows].reshape(-1, size, d), landmarks)[:, 0] * size / n
                for rows, size in low_rank.groups(n, count)
            ]
        )

    def _feature_terms(self, samples: Samples, theta: HostArray, corrected: bool) -> HostArray:
        n, m = samples.points.shape[1], self.n_simulations

        def count(rows: int) -> int:
            return rows if self.rank is None else min(rows, low_rank.GROUPS)

        def centred(terms: HostArray, rows: int) -> HostArray:
            return np.asarray(terms - low_rank.group_shares(rows, len(terms)) * terms.sum(axis=0))

        data = self._terms(samples.points[0], samples.landmarks, count(n))
        if not corrected:
            return np.asarray(
                (self._model_terms(samples, theta, count(n)) - data) @ samples.basis[0]
            )
        terms = [-centred(data, n)]
        if m is not None:
            terms.append(centred(self._model_terms(samples, theta, count(m)), m))
        return np.asarray(np.concatenate(terms) @ samples.basis[0])

    def multiplier(self, samples: Samples, theta: HostArray, corrected: bool) -> Multiplier:
        tangents = corrected and theta.shape[1] > 0
        if self.rank is None and (self._exact_tangents or not tangents):
            return self._exact_multiplier(samples, theta, corrected, None)
        features = self._features(samples, theta, tangents)[0]
        terms = self._feature_terms(samples, theta, corrected)
        if self.rank is None:
            return self._exact_multiplier(samples, theta, corrected, (features, terms))
        bootstrap = bootstraps.corrected if corrected else bootstraps.wild
        residual = FeatureResidual(samples.points.shape[1], features, terms)
        return Multiplier(len(terms), lambda signs: bootstrap(residual, signs))

    def witness(self, samples: Samples, theta: HostArray, x: HostArray) -> HostArray:
        points = self._to_points(x[None])
        model = self._model_values(samples, theta, points, False)
        return np.asarray((model - self._embed(samples.points, points))[0].T)
