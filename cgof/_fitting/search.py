"""Minimise a measure from given starting points."""

from dataclasses import dataclass, replace

import numpy as np

from cgof._arrays import HostArray
from cgof._discrepancies.residual import Geometry
from cgof._fitting.descent import descend
from cgof._fitting.estimate import Fits
from cgof._fitting.optimizers import optimise
from cgof._gauss_newton import penalised
from cgof._measures.measure import Measure, Samples
from cgof._minimum_distance import MinimumDistance

STEPS = 200
_KEEP = 4
_RETUNINGS = 4
_SCREEN_ELEMENTS = 2**19


@dataclass(frozen=True)
class Search:
    """Minimises a measure from several starts for each data set, and keeps the best end."""

    measure: Measure
    settings: MinimumDistance
    tolerance: float
    most_steps: int = STEPS

    @property
    def runs_to_the_end(self) -> bool:
        return self.settings.optimizer is None and self.settings.steps is None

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

        steps, flat = self.settings.steps or self.most_steps, starts.reshape(-1, p)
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

    def settle(self, samples: Samples, starts: HostArray) -> tuple["Search", Fits]:
        """Fit one data set; return also the search whose differences suit the end."""
        search = replace(self, measure=self.measure.tuned(samples, starts[:, 0]))
        fits = search.run(samples, starts)
        for _ in range(_RETUNINGS if self.runs_to_the_end else 0):
            if not np.isfinite(fits.theta).all():
                break
            retuned = replace(search, measure=search.measure.tuned(samples, fits.theta))
            if np.array_equal(retuned.measure.steps, search.measure.steps):  # type: ignore[arg-type]
                break
            before, search, fits = fits, retuned, retuned.run(samples, fits.theta[:, None])
            if not search.value(fits) < 0.8 * search.value(before):
                break
        return search, fits

    def value(self, fits: Fits) -> float:
        """Return the objective of the fit to one data set, which is infinite if it failed."""
        assert fits.distance is not None
        value = float(fits.distance[0] + (self.settings.ridge or 0.0) * (fits.theta**2).sum())
        return value if np.isfinite(value) else np.inf
