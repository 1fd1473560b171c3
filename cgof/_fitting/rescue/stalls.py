"""Finish a climb that derivatives cannot: on a kink of a likelihood, or where a support ends."""

from dataclasses import dataclass
from typing import Any

import numpy as np

from cgof._arrays import HostArray
from cgof._arrays.linear import solve_gram
from cgof._arrays.simplex_search import simplex_search
from cgof._fitting.search import Search
from cgof.estimators._objective import Fits
from cgof.estimators._widths import find_steps

_NEGLIGIBLE = 1e-5
"""A change in twice the log likelihood."""
_RESTARTS = 4


def has_stalled(search: Search, samples: Any, theta: HostArray, n: int) -> bool:
    """Tell whether a full step from the end of a climb would still promise a gain."""
    _, gradient, gram = search.device.fetch(search.objective.geometry, samples, theta)
    promised = np.sum(gradient * solve_gram(gram, gradient[:, None])[:, 0])
    return not promised < 100 * max(_NEGLIGIBLE / n, search.tolerance)


@dataclass(frozen=True)
class Simplex:
    search: Search
    widths: HostArray
    """About one standard error in each coordinate."""
    tolerance: float

    @classmethod
    def around(cls, search: Search, samples: Any, theta: HostArray, n: int) -> "Simplex":
        here = search.values(samples, theta[None])[0]

        def moved(others: HostArray) -> HostArray:
            # One side may be impossible.
            sides = [search.values(samples, side[None])[0] for side in (others, 2 * theta - others)]
            return np.asarray(n * np.abs(np.minimum(*sides) - here))

        widest = 10 * np.maximum(abs(theta[0]), search.extent)
        widths = find_steps(moved, theta, search.objective.coordinates.logarithmic, widest)
        return cls(search, widths, max(_NEGLIGIBLE / n, 10 * search.tolerance))

    def finish(self, samples: Any, theta: HostArray) -> Fits:
        """A simplex can collapse early, so only a restart that gains nothing shows a maximum."""
        theta, going = theta.copy(), np.arange(len(theta))

        def values(points: HostArray, rows: HostArray) -> HostArray:
            every = theta.copy()  # One shape, so that it is compiled once.
            every[going[rows]] = points
            return np.asarray(self.search.values(samples, every[:, None])[going[rows], 0])

        for _ in range(_RESTARTS):
            rows, starts = np.arange(len(going)), theta[going]
            widths = np.broadcast_to(self.widths, starts.shape)
            for share in 1.0, 0.01:  # A wide simplex flattens against the end of a support.
                theta[going] = simplex_search(values, theta[going], share * widths, self.tolerance)
            going = going[values(theta[going], rows) < values(starts, rows) - 100 * self.tolerance]
            if not going.size:
                break
        return Fits(theta, converged=~np.isin(np.arange(len(theta)), going))
