"""The closed-form KSD estimate of an exponential family, and when to give it a ridge."""

from dataclasses import replace

import numpy as np

from cgof._arrays import HostArray
from cgof._fitting.estimate import Estimate, Fits
from cgof._gauss_newton import penalised
from cgof._measures.measure import Samples
from cgof._measures.stein import SteinMeasure
from cgof.estimators import Geometry, closed_form

# For a flexible basis, such as the kernel exponential family's.
_FLEXIBLE_CONDITION = 1e6
_FLEXIBLE_RIDGE = 1e-4


def closed_estimate(
    measure: SteinMeasure, samples: Samples, ridge: float | None
) -> Estimate | None:
    """Return the estimate, or None if the minimum lies outside the family."""
    form = measure.family.natural
    assert form is not None
    measure = replace(measure, natural=True)
    eta = np.zeros((1, measure.family.size))
    geometry = measure.geometry(samples, eta)
    if not all(np.isfinite(part).all() for part in geometry):
        return None

    singular = _condition(_balanced(geometry.gram[0])) > 0.01 / measure.device.precision
    relative, warnings = 0.0, []
    if ridge is None and form.regularise:
        relative = _FLEXIBLE_RIDGE * (_condition(geometry.gram[0]) > _FLEXIBLE_CONDITION)
    elif singular and not ridge:
        relative = 0.0 if ridge == 0 else 100 * measure.device.precision
        warnings.append(
            f"The fit of {measure.family.name} is ill-conditioned: this data and kernel cannot "
            "tell some of its parameters apart, so their values mean little. Use fewer "
            "parameters or float64 data, or set MinimumDistance(ridge=...)."
        )

    def ridge_for(gram: HostArray) -> HostArray | float:
        if not relative:
            return float(ridge or 0.0)
        return np.asarray(relative * np.linalg.eigvalsh(np.nan_to_num(gram))[:, -1:])

    def solve(samples: Samples, origin: HostArray, geometry: Geometry | None = None) -> Fits:
        # Any origin gives the same answer, but one near it loses least to rounding.
        here = geometry or measure.geometry(samples, origin)
        change, _ = closed_form(penalised(here, origin, ridge_for(here.gram)))
        return Fits(origin + change, here.after(change))

    fits = solve(samples, eta, geometry)
    for _ in range(1 if measure.device.precision < 1e-10 else 3):
        fits = solve(samples, fits.theta)
    theta = form.to_theta(fits.theta)[0]
    if not np.isfinite(theta).all():
        return None
    return Estimate(
        method="minimum distance, in closed form",
        measure=measure,
        fits=fits,
        theta=theta,
        refit=lambda samples: solve(samples, fits.theta),
        ridge=float(np.ravel(ridge_for(geometry.gram))[0]),
        warnings=tuple(warnings),
    )


def _balanced(gram: HostArray) -> HostArray:
    scale = np.sqrt(np.maximum(np.diagonal(gram), np.finfo(float).tiny))
    return np.asarray(gram / scale / scale[:, None])


def _condition(gram: HostArray) -> float:
    eigenvalues = np.linalg.eigvalsh(gram)
    return float(eigenvalues[-1] / eigenvalues[0]) if eigenvalues[0] > 0 else np.inf
