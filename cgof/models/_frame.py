"""Coordinates for a Gaussian that are free of the data's units."""

import math

import numpy as np

from cgof._arrays import Array, HostArray, namespace
from cgof.models._batches import invert_lower, multiply, quietly
from cgof.models._gaussians import Gaussians, Moves


class Frame:
    """Measures a Gaussian from a reference one, at which the coordinates are zero.

    The mean is `centre + root @ shift`, and the Cholesky factor is `root @ triangle`. The
    coordinates are the shift, then the triangle by rows with logarithms on its diagonal. A part
    that is not free stays at the reference, and has no coordinates.
    """

    def __init__(
        self, centre: HostArray, root: HostArray, free_mean: bool = True, free_cov: bool = True
    ) -> None:
        self.centre, self.root, self.whitener = centre, root, invert_lower(root)
        self.n_shifts = len(centre) * free_mean
        self.rows, self.columns = np.tril_indices(len(centre) * free_cov)
        self.on_diagonal = self.rows == self.columns
        self.capped = np.concat([np.zeros(self.n_shifts, dtype=bool), self.on_diagonal])

    def whiten(self, x: HostArray) -> HostArray:
        return multiply(x - self.centre, self.whitener.T)

    def gaussians(self, theta: HostArray, moving: bool = False) -> Gaussians:
        (batch, p), d, first = theta.shape, len(self.centre), self.n_shifts
        entries = np.where(self.on_diagonal, np.exp(theta[:, first:]), theta[:, first:])
        triangle = np.tile(np.eye(d), (batch, 1, 1))
        triangle[:, self.rows, self.columns] = entries
        mean = self.centre + theta[:, :first] @ self.root.T[:first]
        root = multiply(self.root, triangle)
        if not moving:
            return Gaussians(mean, root)
        shift, left, right = np.zeros((1, p, d)), np.zeros((batch, p, d)), np.zeros((batch, p, d))
        shift[:, :first] = self.root.T[:first]
        rates = np.where(self.on_diagonal, entries, 1.0)
        left[:, first:] = rates[..., None] * self.root.T[self.rows]
        right[:, first:] = root.mT[:, self.columns]
        return Gaussians(mean, root, Moves(shift, left, right))

    @quietly
    def coordinates(self, shift: HostArray, triangle: HostArray) -> HostArray:
        """Convert `(batch, d)` means and `(batch, d, d)` Cholesky factors of whitened data."""
        entries = triangle[:, self.rows, self.columns]
        entries = np.where(self.on_diagonal, np.log(entries), entries)
        return np.concat([shift[:, : self.n_shifts], entries], axis=1)

    def to_theta(self, mean: HostArray, root: HostArray) -> HostArray:
        """Convert means and Cholesky factors in the data's units."""
        return self.coordinates(self.whiten(mean), multiply(self.whitener, root))


def normal_log_density(mean: Array, cov: Array, x: Array) -> Array:
    """Return the log density of one Gaussian at `(n, d)` points, in any array library."""
    xp = namespace(x)
    # Correlations keep the solver's pivots comparable when the columns' scales are not.
    spread = xp.sqrt(xp.linalg.diagonal(cov))
    root = xp.linalg.cholesky(cov / spread[:, None] / spread[None, :])
    white = xp.linalg.solve(root, xp.matrix_transpose((x - mean) / spread))
    log_volume = xp.sum(xp.log(spread * xp.linalg.diagonal(root)))
    return -(xp.sum(white**2, axis=0) + x.shape[1] * math.log(2 * math.pi)) / 2 - log_volume
