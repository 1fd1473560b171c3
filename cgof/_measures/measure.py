"""What all measures share."""

from collections.abc import Callable
from dataclasses import dataclass, replace
from typing import Any, ClassVar, NamedTuple, Self

import numpy as np

from cgof._arrays import Array, HostArray, tree_map
from cgof._discrepancies.residual import Geometry
from cgof._measures.device import Device
from cgof.kernels._base import Kernel
from cgof.models._family import Family


class Samples(NamedTuple):
    """A batch of data sets, with all that stays the same while each is fitted."""

    x: HostArray
    """The observations as they came, for estimators."""

    z: HostArray
    """The observations as the model's functions take them."""

    points: HostArray
    """The observations as the kernel takes them."""

    noise: Any = None
    landmarks: Any = None
    whitening: Any = None
    """The mean and the Cholesky factor that map `z` to `points`, if each set has its own."""

    # The rest depends on the kernel.
    basis: Any = None
    data_norm: Any = None
    data_values: Any = None

    def take(self, rows: HostArray) -> "Samples":
        """Select data sets. A single one is shared by all rows."""
        if len(self.x) == 1 or np.array_equal(rows, np.arange(len(self.x))):
            return self
        taken: Samples = tree_map(lambda array: array[rows], self)
        return taken


Bootstrap = Callable[[Any, Array], tuple[Array, Array]]


class Multiplier(NamedTuple):
    """A wild or corrected bootstrap that waits only for its signs."""

    width: int
    run: Callable[[HostArray], tuple[HostArray, HostArray]]


@dataclass(frozen=True, kw_only=True)
class Measure:
    """A discrepancy between data sets and members of a family, under one kernel."""

    name: ClassVar[str]

    family: Family
    kernel: Kernel
    device: Device
    shift: HostArray
    """The origin of the kernel's points. Near it, single precision is enough."""

    rank: int | None
    steps: HostArray | None = None
    """The widths of the differences that stand in for tangents, where there are none."""

    @property
    def n_simulations(self) -> int | None:
        return None

    @property
    def reports_objective(self) -> bool:
        """Whether `distance` is the one that `geometry` gives."""
        return True

    @property
    def rough(self) -> bool:
        """Whether the distance jumps about as θ moves, so that a fit can only be coarse."""
        return self.steps is not None

    def with_kernel(self, kernel: Kernel) -> Self:
        return replace(self, kernel=kernel)

    def noise(self, rng: np.random.Generator, count: int) -> HostArray | None:
        """Draw the noise that stays fixed while each of `count` data sets is fitted."""
        m = self.n_simulations
        return None if m is None else self.family.noise(rng, count, m)

    def prepare(self, x: HostArray, noise: HostArray | None, shuffle: bool = False) -> Samples:
        """Prepare `(batch, n, d)` data sets. Landmarks and groups need real data shuffled."""
        rows = x[:, np.random.default_rng(0).permutation(x.shape[1])] if shuffle else x
        return self.attach(self._locate(rows)._replace(x=x, noise=noise))

    def _locate(self, x: HostArray) -> Samples:
        """Fill in the fields that do not depend on the kernel."""
        raise NotImplementedError

    def attach(self, samples: Samples) -> Samples:
        """Fill in the fields that depend on the kernel."""
        raise NotImplementedError

    def tuned(self, samples: Samples, theta: HostArray) -> Self:
        """Return this measure with `steps` that suit the model near one `(1, p)` row."""
        return self

    def geometry(self, samples: Samples, theta: HostArray, tangents: bool = True) -> Geometry:
        """Return the geometry of the fit's objective, for each row of `theta`."""
        raise NotImplementedError

    def distance(self, samples: Samples, theta: HostArray) -> HostArray:
        """Return the squared discrepancy, for each row of `theta`."""
        return np.asarray(self.geometry(samples, theta, tangents=False).distance)

    def multiplier(self, samples: Samples, theta: HostArray, corrected: bool) -> Multiplier:
        """Set up the wild or the corrected bootstrap for one data set."""
        raise NotImplementedError

    def witness(self, samples: Samples, theta: HostArray, x: HostArray) -> HostArray:
        """Evaluate the residual of one data set at `(k, d)` points, as `(k, 1)` or `(k, d)`."""
        raise NotImplementedError
