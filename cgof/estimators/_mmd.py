"""The MMD between data sets and a model's simulations, or its exact kernel mean."""

from dataclasses import dataclass
from typing import Any, Self

from cgof._arrays import Array, at_least_zero, epsilon, identity, join, like, namespace
from cgof._arrays.geometry import Geometry
from cgof._arrays.trees import tree_map
from cgof._discrepancies import features
from cgof._discrepancies.kernel_mean import KernelMeanResidual
from cgof._discrepancies.mmd import MmdResidual, embedding, mean_kernel
from cgof._discrepancies.residual import Residual
from cgof.estimators._distance import Distance, FeatureTerms
from cgof.estimators._objective import Fits, Samples
from cgof.kernels._base import Kernel
from cgof.kernels._function import has_function


@dataclass(frozen=True, kw_only=True, eq=False)
class Mmd(Distance):
    """The data's side of the residual, exact and on landmarks. A subclass adds the model's."""

    name = "mmd"

    def embedding(self, samples: Samples, theta: Array, points: Array, tangents: bool) -> Array:
        """Evaluate the model's embedding, then its tangents if asked: `(batch, 1 + p, k)`."""
        raise NotImplementedError

    def model_terms(self, samples: Samples, theta: Array, count: int) -> Array:
        """Split the model's embedding at the landmarks into `count` terms."""
        values = self.embedding(samples, theta, samples.landmarks, False)[0, ...]
        return features.group_shares(samples.x.shape[1], count, values) * values

    def exact_terms(self, samples: Samples, theta: Array, corrected: bool) -> Any:
        raise NotImplementedError

    def locate(self, x: Array, unit: Array = None) -> Samples:
        return Samples(x, self.to_points(x, unit), unit=unit)

    def attach(self, samples: Samples) -> Samples:
        if self.rank is None:
            samples = samples._replace(data_norm=self.kernel_sums(mean_kernel, samples.points))
        return self.with_landmarks(samples) if self.uses_landmarks else samples

    def with_landmarks(self, samples: Samples) -> Samples:
        landmarks = samples.landmarks
        if landmarks is None:
            rank = self.rank or features.default_rank(samples.x.shape[2], self.coordinates.size)
            landmarks = features.choose_landmarks(samples.points, rank)
        # In contrasts alone, a model far from all the landmarks can pass for a near one.
        return samples._replace(
            landmarks=landmarks,
            basis=self.landmark_basis(landmarks, contrasts=not self.kernel._definite),
            data_values=self.kernel_sums(embedding, samples.points, landmarks),
        )

    def features(self, samples: Samples, theta: Array, tangents: bool) -> Array:
        values = self.embedding(samples, theta, samples.landmarks, tangents and theta.shape[1] > 0)
        residual = values[:, :1, :] - samples.data_values
        return join([residual, values[:, 1:, :]], -2) @ samples.basis

    def terms(self, samples: Samples, theta: Array, corrected: bool) -> Any:
        if self.rank is None:
            return self.exact_terms(samples, theta, corrected and theta.shape[1] > 0)
        return self.feature_terms(samples, theta, corrected)

    def feature_terms(self, samples: Samples, theta: Array, corrected: bool) -> FeatureTerms:
        n, m = samples.x.shape[1], self.n_simulations
        data = self.split(samples.points, samples.landmarks, self._groups(n))
        if corrected:
            terms = -features.centred(data, n)
            if m is not None:
                model = features.centred(self.model_terms(samples, theta, self._groups(m)), m)
                terms = join([terms, model], -2)
        else:
            terms = self.model_terms(samples, theta, self._groups(n)) - data
        return FeatureTerms(
            self.features(samples, theta, corrected)[0, ...], terms @ samples.basis[0, ...]
        )

    def split(self, sample: Array, landmarks: Array, count: int) -> Array:
        """Split the embedding of one sample at the landmarks into `count` terms."""
        return features.group_terms(
            lambda groups: self.kernel_sums(embedding, groups, landmarks)[:, 0, :], (sample,), count
        )

    def witness(self, samples: Samples, theta: Array, x: Array) -> Array:
        points = self.to_points(x[None, ...])
        data = self.kernel_sums(embedding, samples.points, points)
        return (self.embedding(samples, theta, points, False) - data)[0, ...].mT

    def to_points(self, x: Array, unit: Array = None) -> Array:
        points = x - like(self.shift, x)
        return points if unit is None else points / unit


@dataclass(frozen=True, kw_only=True, eq=False)
class SimulatedMmd(Mmd):
    """The model is `m` simulations, from noise that stays fixed as θ moves.

    Where the simulator or the kernel has no derivatives, a fit uses secants of the embedding at
    landmarks. The statistic is still exact.
    """

    m: int

    @property
    def n_simulations(self) -> int:
        return self.m

    @property
    def differentiable(self) -> bool:
        smooth_kernel = self.kernel._differentiable and not has_function(self.kernel)
        return (smooth_kernel and not self.jumps) or self.coordinates.size == 0

    @property
    def uses_landmarks(self) -> bool:
        return self.rank is not None or not self.differentiable

    def with_kernel(self, kernel: Kernel) -> Self:
        changed = super().with_kernel(kernel)
        if self.differentiable and not changed.differentiable:
            return changed.with_tangents(self.tangents._replace(secants=True))
        return changed

    def geometry(self, samples: Samples, theta: Array, tangents: bool = True) -> Geometry:
        if self.uses_landmarks:
            return super().geometry(samples, theta, tangents)
        return self._exact_geometry(samples, theta, tangents)

    def distance_at(self, samples: Samples, fits: Fits) -> Array:
        if self.rank is None and not self.differentiable:
            return self._exact_geometry(samples, fits.theta, False).distance
        return super().distance_at(samples, fits)

    def simulations(self, samples: Samples, theta: Array) -> Array:
        return self._simulations(theta, samples.noise, samples.unit)

    def response(self, samples: Samples, theta: Array) -> Array:
        if self.differentiable:
            return self.simulations(samples, theta)
        return self.features(samples, theta, False)

    def embedding(self, samples: Samples, theta: Array, points: Array, tangents: bool) -> Array:
        if not tangents or self.differentiable:
            y, slopes = self._simulate(samples, theta, tangents)
            return self.kernel_sums(embedding, y, points, slopes)
        values, slopes = self.tangents.of(
            lambda at, given, points: self.embedding(given, at, points, False),
            theta,
            Samples(None, noise=samples.noise, unit=samples.unit),
            points,
        )
        return join([values, slopes[:, :, 0, :]], -2)

    def model_terms(self, samples: Samples, theta: Array, count: int) -> Array:
        return self.split(self.simulations(samples, theta), samples.landmarks, count)

    def exact_terms(self, samples: Samples, theta: Array, corrected: bool) -> Any:
        y, slopes = self._simulate(samples, theta, corrected and self.differentiable)
        projected = (
            self.feature_terms(samples, theta, True) if corrected and slopes is None else None
        )
        return tree_map(
            lambda a: a[0, ...], (samples.points, y, slopes, samples.data_norm)
        ), projected

    @staticmethod
    def residual(kernel: Kernel, terms: Any) -> Residual:
        (x, y, tangents, data_norm), projected = terms
        exact = MmdResidual(x, y, kernel, tangents, data_norm)
        return features.with_projected_tangents(exact, projected)

    def _simulations(self, theta: Array, noise: Any, unit: Array) -> Array:
        return self.to_points(self.model.simulate(self.params(theta), noise), unit)

    def _simulate(self, samples: Samples, theta: Array, tangents: bool) -> tuple[Array, Any]:
        if tangents and theta.shape[1]:
            return self.tangents.of(self._simulations, theta, samples.noise, samples.unit)
        return self.simulations(samples, theta), None

    def _exact_geometry(self, samples: Samples, theta: Array, tangents: bool) -> Geometry:
        def geometry(kernel: Kernel, x: Array, y: Array, slopes: Any, norm: Array) -> Geometry:
            return MmdResidual(x, y, kernel, slopes, norm).geometry()

        y, slopes = self._simulate(samples, theta, tangents)
        return self.kernel_sums(geometry, samples.points, y, slopes, samples.data_norm)  # type: ignore[no-any-return]


@dataclass(frozen=True, kw_only=True, eq=False)
class ExactMmd(Mmd):
    """The model knows its kernel mean μ, so that nothing is drawn."""

    def geometry(self, samples: Samples, theta: Array, tangents: bool = True) -> Geometry:
        if self.rank is not None:
            return super().geometry(samples, theta, tangents)
        if not tangents:
            found = self._kernel_mean(theta, samples.x, samples.unit)
            return Geometry(at_least_zero(self._distance(samples.data_norm, *found)), None, None)
        count = samples.basis.shape[-2]

        def distance_and_some_values(theta: Array, x: Array, data_norm: Array, unit: Array) -> Any:
            values, norm = self._kernel_mean(theta, x, unit)
            return self._distance(data_norm, values, norm), values[:, :count]

        # Differences suit a formula with known units.
        known = self.coordinates.origin is not None and epsilon(theta) < 1e-10
        (distance, _), (slopes, at_rows) = self.tangents.cheapest(theta, known).of(
            distance_and_some_values, theta, samples.x, samples.data_norm, samples.unit
        )
        # The value and the gradient are exact. For the curvature, a few rows as landmarks will do.
        at_rows = at_rows @ samples.basis
        return Geometry(at_least_zero(distance), slopes / 2, at_rows @ at_rows.mT)

    def attach(self, samples: Samples) -> Samples:
        samples = super().attach(samples)
        if self.rank is not None:
            return samples
        some = samples.points[:, : min(samples.x.shape[1], 6 + 2 * self.coordinates.size), :]
        return samples._replace(basis=self.landmark_basis(some, contrasts=True))

    def response(self, samples: Samples, theta: Array) -> Array:
        return self._kernel_mean(theta, samples.x[:, : min(256, samples.x.shape[1]), :])[0]

    def embedding(self, samples: Samples, theta: Array, points: Array, tangents: bool) -> Array:
        def values(theta: Array, points: Array, unit: Array) -> Array:
            x = (points if unit is None else points * unit) + like(self.shift, points)
            return self._kernel_mean(theta, x, unit)[0]

        if not tangents:
            return values(theta, points, samples.unit)[:, None, :]
        here, slopes = self.tangents.of(values, theta, points, samples.unit)
        return join([here[:, None, :], slopes], -2)

    def exact_terms(self, samples: Samples, theta: Array, corrected: bool) -> Any:
        exact = corrected and self.model.kernel_product is not None
        on_data = self.embedding(samples, theta, samples.points, exact)
        if exact:
            model = self._own_geometry(theta)
        else:
            none = theta[:, :0]
            norm = self._kernel_mean(theta, samples.x[:, :2, :])[1]
            model = Geometry(norm, none, none[..., None] * none[:, None, :])
        projected = None
        if corrected and not exact:
            projected = self.feature_terms(self.with_landmarks(samples), theta, True)
        arrays = (samples.points, samples.data_norm, on_data, model)
        return tree_map(lambda a: a[0, ...], arrays), projected

    @staticmethod
    def residual(kernel: Kernel, terms: Any) -> Residual:
        (x, data_norm, on_data, model), projected = terms
        exact = KernelMeanResidual(x, kernel, data_norm, on_data, model)
        return features.with_projected_tangents(exact, projected)

    def _kernel_mean(self, theta: Array, x: Array, unit: Array = None) -> tuple[Array, Array]:
        kernel = self.kernel
        if unit is not None:  # Only a normal family has one, and it takes a lengthscale a set.
            kernel = kernel._map(lambda k: k._with_lengthscale(k.lengthscale * unit[:, 0, 0]))
        values, norm = self.model.kernel_mean(self.params(theta), x, kernel)
        # With no free parameter, neither need have a batch axis.
        zero = namespace(theta).sum(0 * theta, axis=-1)
        return (values if theta.shape[1] else values + zero[:, None]), norm + zero

    def _distance(self, data_norm: Array, values: Array, norm: Array) -> Array:
        return norm - 2 * namespace(values).mean(values, axis=-1) + data_norm

    def _own_geometry(self, theta: Array) -> Geometry:
        """Return ⟨μ, μ⟩, ⟨μ, t⟩ and ⟨t, t⟩ for one member, by differentiating ⟨μ_θ, μ_θ′⟩."""
        p = theta.shape[1]
        steps = like(self.tangents.widths, theta) * identity(p, theta)
        others = self.params(theta + join([0 * theta, steps, -steps], -2))

        def products(theta: Array) -> tuple[Array, Array]:
            values = self.model.kernel_product(self.params(theta), others, self.kernel)
            slopes = (values[1 : 1 + p] - values[1 + p :]) / (
                2 * namespace(theta).linalg.diagonal(steps)
            )
            return values[:1], slopes[None, :]

        (norm, gradient), (_, gram) = self.tangents.of(products, theta)
        return Geometry(norm, gradient, (gram + gram.mT) / 2)
