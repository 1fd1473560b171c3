"""The records that estimators return."""

from collections.abc import Callable
from dataclasses import dataclass
from typing import NamedTuple

from cgof._arrays import HostArray
from cgof._measures.measure import Measure, Samples


class Fits(NamedTuple):
    """The estimates for a batch of data sets. A row that failed is NaN."""

    theta: HostArray
    distance: HostArray | None = None
    """The measure's objective there, where the estimator found it on the way."""

    converged: HostArray | None = None


@dataclass(frozen=True, kw_only=True)
class Estimate:
    """The fit to the data, and how to repeat it."""

    method: str
    measure: Measure
    """The measure whose coordinates `fits` and `refit` use."""

    fits: Fits
    theta: HostArray
    """The `(p,)` estimate in the family's own coordinates."""

    refit: Callable[[Samples], Fits]
    minimises: bool = True
    """Whether the estimate minimises the discrepancy, as the wild bootstrap needs."""

    ridge: float = 0.0
    converged: bool = True
    warnings: tuple[str, ...] = ()


def distance_at(measure: Measure, samples: Samples, fits: Fits) -> HostArray:
    """Return the discrepancy at fits that were made with this measure."""
    if fits.distance is not None and measure.reports_objective:
        return fits.distance
    return measure.distance(samples, fits.theta)
