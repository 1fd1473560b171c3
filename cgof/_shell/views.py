"""A view is one statistic of the misfit. A test has one view, or combines several."""

from dataclasses import dataclass

import numpy as np

from cgof._arrays import HostArray
from cgof._discrepancies.moments import MOMENTS
from cgof._fitting.estimate import Estimate, Fits, distance_at
from cgof._measures.measure import Measure, Samples
from cgof._measures.stein import SteinMeasure
from cgof.kernels._base import Kernel


@dataclass(frozen=True)
class View:
    name: str
    kernel: Kernel | None
    """None for one of the Stein moments, which `name` picks."""

    weight: float = 1.0
    estimate: Estimate | None = None
    """The view's own fit to the data, if it does not use the shared one."""


def through(view: View, measure: Measure, samples: Samples) -> tuple[Measure, Samples]:
    """Return the measure and the samples as a kernel view sees them."""
    if view.kernel is None or view.kernel is measure.kernel:
        return measure, samples
    own = view.estimate.measure if view.estimate else measure.with_kernel(view.kernel)
    return own, own.attach(samples)


def discrepancies(
    views: tuple[View, ...], measure: Measure, samples: Samples, fits: Fits, replicates: bool
) -> HostArray:
    """Return each view of each fitted data set, as `(batch, views)`."""
    columns, parts = [], None
    for view in views:
        if view.kernel is measure.kernel:
            columns.append(distance_at(measure, samples, fits))
        elif view.estimate is not None:
            own, prepared = through(view, measure, samples)
            own_fits = view.estimate.refit(prepared) if replicates else view.estimate.fits
            columns.append(distance_at(own, prepared, own_fits))
        elif view.kernel is not None:
            own, prepared = through(view, measure, samples)
            columns.append(own.distance(prepared, fits.theta))
        else:
            assert isinstance(measure, SteinMeasure)
            parts = parts or measure.parts(samples, fits.theta, False)[:2]
            columns.append(MOMENTS[view.name](*parts))
    return np.stack(np.broadcast_arrays(*columns), axis=1)
