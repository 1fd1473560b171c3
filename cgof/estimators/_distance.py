"""What the KSD and the MMD share, as distances between data sets and the members of a model."""

from collections.abc import Callable
from dataclasses import dataclass, replace
from typing import Any, ClassVar, NamedTuple, Self

import numpy as np

from cgof._arrays import Array, epsilon, indices_like, is_array, like, namespace
from cgof._arrays.geometry import Geometry, coordinate_geometry
from cgof._arrays.transfer import convert
from cgof._arrays.trees import tree_map
from cgof._discrepancies.features import GROUPS, FeatureResidual, nystrom_basis
from cgof._discrepancies.moments import Moment
from cgof._discrepancies.residual import Residual
from cgof.estimators._objective import Fits, Objective, Samples
from cgof.kernels._base import Kernel

Bootstrap = Callable[[Residual, Array], tuple[Array, Array]]


class FeatureTerms(NamedTuple):
    """A residual and its tangents in coordinates, and its terms, in groups that share a sign."""

    features: Array
    terms: Array


@dataclass(frozen=True, kw_only=True, eq=False)
class Distance(Objective):
    """A squared discrepancy under one kernel: exact, or in the span of `rank` landmarks."""

    name: ClassVar[str]
    kernel: Kernel
    like: Array
    """An empty array of the type in which to take the kernel's sums, which are the costly part."""
    shift: Array
    """The origin of the kernel's points. Near it, single precision is enough."""
    rank: int | None = None

    @property
    def n_simulations(self) -> int | None:
        return None

    @property
    def n_draws(self) -> int | None:
        """How many draws stand for the model."""
        return self.n_simulations

    @property
    def uses_landmarks(self) -> bool:
        return self.rank is not None

    @property
    def precision(self) -> float:
        return epsilon(self.like)

    def with_kernel(self, kernel: Kernel) -> Self:
        return replace(self, kernel=kernel)

    def geometry(self, samples: Samples, theta: Array, tangents: bool = True) -> Geometry:
        """By default it is that of the residual's coordinates at the landmarks."""
        return coordinate_geometry(self.features(samples, theta, tangents))

    def value(self, samples: Samples, theta: Array) -> Array:
        return self.geometry(samples, theta, tangents=False).distance

    def features(self, samples: Samples, theta: Array, tangents: bool) -> Array:
        """Return those coordinates, and then any tangents': `(batch, 1 + p, features)`."""
        raise NotImplementedError

    def prepare(self, x: Array, noise: Array | None = None, unit: Array = None) -> Samples:
        """Prepare `(batch, n, d)` data sets, whose rows are in no particular order."""
        return self.attach(self.locate(x, unit)._replace(noise=noise))

    def as_measured(self, x: Array) -> Array:
        """Return observations on the scale on which the kernel's lengthscale is meant."""
        return x

    def locate(self, x: Array, unit: Array = None) -> Samples:
        """Fill in the fields that do not depend on the kernel."""
        raise NotImplementedError

    def attach(self, samples: Samples) -> Samples:
        """Fill in the fields that depend on the kernel."""
        raise NotImplementedError

    def moments(
        self, samples: Samples, theta: Array, wanted: tuple[Moment, ...]
    ) -> tuple[Array, ...]:
        """Return the views that have no kernel."""
        raise NotImplementedError

    def distance_at(self, samples: Samples, fits: Fits) -> Array:
        """Return the squared discrepancy at some fits. One that they hold must be this one."""
        return self.value(samples, fits.theta) if fits.distance is None else fits.distance

    def terms(self, samples: Samples, theta: Array, corrected: bool) -> Any:
        """Return the arrays from which `resample` makes the residual of one data set."""
        raise NotImplementedError

    @staticmethod
    def residual(kernel: Kernel, terms: Any) -> Residual:
        raise NotImplementedError

    def sign_count(self, n: int, corrected: bool) -> int:
        """Return how many signs a replicate of the wild or the corrected bootstrap takes."""
        return self._groups(n) + corrected * self._groups(self.n_simulations or 0)

    def _groups(self, rows: int) -> int:
        return rows if self.rank is None else min(rows, GROUPS)

    def resample(self, bootstrap: Bootstrap, n: int, terms: Any, signs: Array) -> Any:
        """Run `bootstraps.wild` or `bootstraps.corrected` on the residual that `terms` make."""
        if isinstance(terms, FeatureTerms):
            return bootstrap(FeatureResidual(n, *terms), signs)
        return self.kernel_sums(
            lambda kernel, signs, terms: bootstrap(self.residual(kernel, terms), signs),
            signs,
            terms,
        )

    def witness(self, samples: Samples, theta: Array, x: Array) -> Array:
        """Evaluate the residual of one data set at `(k, d)` points, as `(k, 1)` or `(k, d)`."""
        raise NotImplementedError

    def kernel_sums(self, function: Callable[..., Any], first: Array, *others: Any) -> Any:
        """Return `function(kernel, first, *others)`, computed in the type of `like`."""
        moved = tree_map(lambda a: convert(a, self.like) if is_array(a) else a, (first, *others))
        return tree_map(lambda a: convert(a, first), function(self.kernel, *moved))

    def landmark_basis(self, landmarks: Array, *, contrasts: bool) -> Array:
        matrix = self.kernel_sums(lambda kernel, z: kernel._matrix(z.mT, z.mT), landmarks)
        return nystrom_basis(matrix, self.precision, contrasts)


def shuffled(x: Array) -> Array:
    """Put real `(1, n, d)` data, which may be sorted, in an order that suits landmarks."""
    order = np.random.default_rng(0).permutation(x.shape[1])
    return namespace(x).take(x, indices_like(order, x), axis=1)


def middle_row(points: Array, kernel: Kernel) -> Array:
    """Return an origin amid `(n, d)` points, or zero if the kernel would notice the move."""
    rows = points[:: max(1, points.shape[0] // 1000), :]
    middle = namespace(rows).sort(rows, axis=0)[rows.shape[0] // 2, :]
    return middle * like(float(kernel._stationary), middle)
