"""The minimum-distance estimate where there is no closed form."""

from dataclasses import dataclass, replace

import numpy as np

from cgof._arrays import HostArray
from cgof._discrepancies.residual import Geometry
from cgof._fitting.approach import Approach
from cgof._fitting.descent import descend
from cgof._fitting.estimate import Estimate, Fits
from cgof._fitting.optimizers import optimise
from cgof._gauss_newton import penalised
from cgof._measures.measure import Measure, Samples
from cgof._minimum_distance import MinimumDistance

_STEPS = 200
_STARTS = 200
_KEEP = 4
_SCREEN_ELEMENTS = 2**19
_FAR = 5.0


@dataclass(frozen=True)
class Search:
    """Minimises a measure from several starts for each data set, and keeps the best end."""

    measure: Measure
    settings: MinimumDistance
    tolerance: float

    @property
    def held(self) -> HostArray:
        return self.measure.family.unseen_by_scores & (self.measure.name == "ksd")

    def screen(self, samples: Samples, starts: HostArray) -> HostArray:
        """Keep the best of `(batch, starts, p)` starting points."""
        batch, count, p = starts.shape
        keep = self.settings.keep or _KEEP
        if count <= keep:
            return starts
        flat, owners = starts.reshape(-1, p), np.repeat(np.arange(batch), count)
        size = max(1, _SCREEN_ELEMENTS // (samples.z[0].size + (self.measure.n_simulations or 0)))
        if batch > 1:
            size = min(size, count)
        parts = [slice(start, start + size) for start in range(0, len(flat), size)]
        distances = np.concatenate(
            [
                self.measure.geometry(samples.take(owners[part]), flat[part], False).distance
                for part in parts
            ]
        )
        best = np.argsort(distances.reshape(batch, count), axis=1, kind="stable")[:, :keep]
        return np.take_along_axis(starts, best[..., None], axis=1)

    def run(self, samples: Samples, starts: HostArray) -> Fits:
        """Fit from each of `(batch, starts, p)` starting points."""
        batch, count, p = starts.shape
        owners = np.repeat(np.arange(batch), count)
        ridge, free = float(self.settings.ridge or 0.0), ~self.held

        def objective(theta: HostArray, rows: HostArray, tangents: bool) -> Geometry:
            geometry = self.measure.geometry(samples.take(owners[rows]), theta, tangents)
            if not tangents:
                return geometry._replace(distance=geometry.distance + ridge * (theta**2).sum(1))
            distance, gradient, gram = penalised(geometry, theta, ridge)
            return Geometry(distance, gradient * free, gram * free * free[:, None])

        steps, flat = self.settings.steps or _STEPS, starts.reshape(-1, p)
        if self.settings.optimizer is not None:
            theta, values, converged = optimise(self.settings.optimizer, objective, flat, steps)
        else:
            theta, values, converged = descend(
                objective,
                flat,
                capped=self.measure.family.capped,
                tolerance=max(self.tolerance, 1e-3 if self.measure.rough else 0.0),
                steps=steps,
                costly_tangents=self.measure.steps is not None,
            )
        assert values is not None and converged is not None
        best = np.nan_to_num(values, nan=np.inf).reshape(batch, count).argmin(axis=1)
        best += count * np.arange(batch)
        return Fits(theta[best], values[best] - ridge * (theta[best] ** 2).sum(1), converged[best])


def searched_estimate(
    measure: Measure, samples: Samples, settings: MinimumDistance, rng: np.random.Generator
) -> Estimate:
    family, precision = measure.family, measure.device.precision
    count = settings.starts or (_STARTS if family.has_start_ranges else settings.keep or 1)
    others = family.random_starts(rng, count - 1) if count > 1 else np.empty((0, family.size))
    search = Search(measure, settings, max(1e-11, 30 * precision))

    def starts_for(samples: Samples) -> HostArray:
        own = family.start(samples.x)[:, None]
        return np.concatenate([own, np.where(search.held, own, others)], axis=1)

    runs_to_the_end = settings.optimizer is None and settings.steps is None
    starts = search.screen(samples, starts_for(samples))
    approach = None
    if measure.name == "mmd" and family.has_simulator:
        approach = Approach(family, samples.x, rng)
        if runs_to_the_end and not family.has_start_ranges:
            nearer = approach.nearer(starts[:, 0])[:, None]
            starts = starts if (nearer == starts[:, :1]).all() else np.hstack([nearer, starts])

    search = replace(search, measure=measure.tuned(samples, starts[:, 0]))
    fits = search.run(samples, starts)
    if runs_to_the_end and np.isfinite(fits.theta).all():
        # Steps that suited the start may not suit the end.
        retuned = replace(search, measure=search.measure.tuned(samples, fits.theta))
        if not np.array_equal(retuned.measure.steps, search.measure.steps):  # type: ignore[arg-type]
            search, fits = retuned, retuned.run(samples, fits.theta[:, None])

    converged = bool(np.all(fits.converged))
    warnings = () if converged else (_not_converged(family.name, settings),)
    if converged and approach is not None and approach.mismatch(fits.theta) > _FAR:
        converged, warnings = False, (_far_from_data(family.name),)

    # Only a solver that runs to convergence gives the same end from a different start.
    from_fit = runs_to_the_end and converged and not search.held.any()
    again = replace(search, tolerance=max(1e-6, search.tolerance))

    def refit(samples: Samples) -> Fits:
        if from_fit:
            return again.run(samples, np.repeat(fits.theta[None], len(samples.x), axis=0))
        return again.run(samples, again.screen(samples, starts_for(samples)))

    solver = "Gauss-Newton" if settings.optimizer is None else _name_of(settings.optimizer)
    return Estimate(
        method=f"minimum distance, by {solver}" + (f" from {count} starts" if count > 1 else ""),
        measure=search.measure,
        fits=fits,
        theta=fits.theta[0],
        refit=refit,
        ridge=float(settings.ridge or 0.0),
        converged=converged,
        warnings=warnings,
    )


def _name_of(optimizer: object) -> str:
    if isinstance(optimizer, str):
        return optimizer
    optimizer = getattr(optimizer, "func", optimizer)
    return optimizer.__name__ if isinstance(optimizer, type) else "the given optimizer"


def _not_converged(name: str, settings: MinimumDistance) -> str:
    remedy = "a better init" if settings.optimizer is None else "another learning rate"
    return (
        f"The fit of {name} did not converge in {settings.steps or _STEPS} steps, so a rejection "
        f"may be the fault of the fit and not of the model. Try {remedy}, or "
        "MinimumDistance(steps=..., starts=...) with more steps or restarts."
    )


def _far_from_data(name: str) -> str:
    return (
        f"The fit of {name} did not converge to anywhere near the data. Either no member of the "
        "family is near it, or the search stalled, and then a rejection is the fault of the "
        "fit. Try a better init, start_ranges, or MinimumDistance(starts=...)."
    )
