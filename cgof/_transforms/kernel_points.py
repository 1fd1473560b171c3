"""Rows as a kernel takes them: on the real line, and perhaps whitened at each data set's fit."""

from dataclasses import dataclass
from typing import NamedTuple

from cgof._arrays import Array, HostArray
from cgof._discrepancies.moments import Moment
from cgof._engine.parts import Batch
from cgof._execution.device import Device
from cgof.estimators._distance import Distance
from cgof.estimators._ksd import Ksd
from cgof.estimators._objective import Samples


class FittedPoints(NamedTuple):
    device: Device
    batch: Batch
    whitened: Samples
    focused: Samples
    """Whitened by the scores at the fit, where the KSD does that: see `Ksd.focused`."""
    moments: dict[Moment, HostArray]
    n: int

    def scaled(self, values: HostArray, power: int = 2) -> HostArray:
        """Return n times a value that is this `power` of a residual, as a table of one column."""
        return (self.n * values * self.batch.factor**power)[:, None]  # type: ignore[no-any-return]


@dataclass(frozen=True)
class KernelPoints:
    device: Device
    n: int
    moments: tuple[Moment, ...]
    """Those that the views will ask for. They share the scores, and so are found together."""

    def __call__(self, batch: Batch) -> FittedPoints:
        device, distance, theta = self.device, batch.model, batch.fits.theta
        whitened, focused = focus(device, distance, batch.data, theta)
        given = distance.moments, whitened, theta, self.moments
        moments = device.fetch(*given) if self.moments else ()
        found = dict(zip(self.moments, moments, strict=True))
        return FittedPoints(device, batch, whitened, focused, found, self.n)


def focus(
    device: Device, distance: Distance, samples: Samples, theta: Array
) -> tuple[Samples, Samples]:
    if not (isinstance(distance, Ksd) and distance.whiten):
        return samples, samples
    return device.call(distance.focused, samples, theta)  # type: ignore[no-any-return]
