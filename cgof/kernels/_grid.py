"""The Gaussian kernel as a short sum of products, which makes work linear in the sample size.

In lengthscales, a Gaussian is the convolution of two narrower ones:

    exp(−(x − y)² / 2) = √(2/π) ∫ exp(−(x − g)²) exp(−(y − g)²) dg.

The trapezoid rule gives this integral, and its derivatives, to rounding error with nodes g that
are 0.4 apart. So k(x, y) = φ(x)·φ(y), with a few dozen features φ an axis.
"""

import math
from dataclasses import dataclass
from typing import Any

import numpy as np

from cgof._arrays import Array, device_of, epsilon, join, merge_last, namespace
from cgof._arrays.backend import backend_of
from cgof.kernels._blocks import split_points

_CHUNK = 2**19


@dataclass(frozen=True)
class Grid:
    """Coordinates, in an orthonormal basis, for the functions that a Gaussian kernel spans.

    Points are `(batch, d, n)` with d of 1 or 2, and coordinates are `(batch, c, count**d)`.
    """

    centre: Array
    lengthscale: Any
    count: int
    """The number of nodes an axis. It is even, so a wider grid only adds nodes at the ends."""

    def embed(self, points: Array, weights: Array) -> Array:
        """Return the coordinates of Σ_j w_j k(·, y_j), for weights `(batch, c, n)`."""
        return self._sum(self._standard(points), weights)

    def expand(self, points: Array, weights: Array, directions: Array | None) -> Array:
        """Return the same, then those of Σ_j v_j·∇_y k(·, y_j) for `(batch, p, d, n)` vectors."""
        if directions is None:
            return self.embed(points, weights)
        xp, standard = namespace(points), self._standard(points)
        c, p = weights.shape[-2], directions.shape[-3]
        along = xp.sum(directions * standard[:, None, ...], axis=-2)
        sums = self._sum(standard, join([weights, along, _merge_rows(directions)], -2))
        # ∇φ(y) = 2 (g − y) φ(y)
        by_axis = xp.reshape(sums[:, c + p :, :], (*directions.shape[:-1], -1))
        slopes = xp.sum(by_axis * self._positions(), axis=-2) - sums[:, c : c + p, :]
        return join([sums[:, :c, :], 2 / self.lengthscale * slopes], -2)

    def field(self, points: Array, vectors: Array, weights: Array, tangents: Array | None) -> Array:
        """Return the coordinates `(batch, c + p, d, ·)` of the fields of `Kernel._field`."""
        xp, standard = namespace(points), self._standard(points)
        batch, c, d, _ = vectors.shape
        weights = 2 / self.lengthscale * weights
        rows = [weights, _merge_rows(vectors - weights[..., None, :] * standard[:, None, ...])]
        rows += [] if tangents is None else [_merge_rows(tangents)]
        sums = self._sum(standard, join(rows, -2))
        plain = xp.reshape(sums[:, c:, :], (batch, -1, d, sums.shape[-1]))
        fields = plain[:, :c, ...] + sums[:, :c, None, :] * self._positions()
        return fields if tangents is None else join([fields, plain[:, c:, ...]], -3)

    def gradients(self, coordinates: Array, points: Array, values: Array) -> Array:
        """Return the functions' gradients `(batch, c, d, n)`, given their values."""
        weighted = coordinates[..., None, :] * self._positions()
        pulled = self.values(_merge_rows(weighted), points)
        pulled = namespace(points).reshape(pulled, (*weighted.shape[:-1], points.shape[-1]))
        own = values[..., None, :] * self._standard(points)[:, None, ...]
        return 2 / self.lengthscale * (pulled - own)

    def values(self, coordinates: Array, points: Array) -> Array:
        """Return the functions' values `(batch, c, n)` at points that the grid covers."""
        xp, (batch, d, n) = namespace(points), points.shape
        coordinates = coordinates * self._weight()

        def at(_: None, standard: Array) -> tuple[None, Array]:
            last = self._features(standard, d - 1)
            if d == 1:
                return None, coordinates @ last
            inner = xp.reshape(coordinates, (batch, -1, self.count)) @ last
            inner = xp.reshape(inner, (batch, -1, self.count, last.shape[-1]))
            return None, xp.sum(inner * self._features(standard, 0)[:, None, ...], axis=-2)

        standard, size = self._standard(points), self._chunk(coordinates.shape[-2])
        if n <= size:
            return at(None, standard)[1]
        parts = backend_of(points).scan(at, None, split_points(standard, size, 1))[1]
        return merge_last(xp.moveaxis(parts, 0, -2))[..., :n]

    def _sum(self, standard: Array, rows: Array) -> Array:
        xp, (batch, d, n) = namespace(rows), standard.shape

        def over(standard: Array, rows: Array) -> Array:
            if d == 2:
                rows = _merge_rows(rows[..., None, :] * self._features(standard, 0)[:, None, ...])
            sums = rows @ self._features(standard, d - 1).mT
            return xp.reshape(sums, (batch, -1, self.count**d))

        size = self._chunk(rows.shape[-2])
        if n <= size:
            return self._weight() * over(standard, rows)
        zero = xp.tile(xp.zeros_like(rows[..., :1]), (1, 1, self.count**d))
        parts = (split_points(standard, size, 1), split_points(rows, size, 0))
        total, _ = backend_of(rows).scan(lambda sums, part: (sums + over(*part), None), zero, parts)
        return self._weight() * total

    def _chunk(self, rows: int) -> int:
        """Return how many points to take at once, so that their features fit the cache."""
        batch, d, _ = self.centre.shape
        budget = _CHUNK * (32 if backend_of(self.centre).on_accelerator(self.centre) else 1)
        return int(max(128, budget // (batch * self.count * (1 if d == 1 else rows))))

    def _standard(self, points: Array) -> Array:
        return (points - self.centre) / self.lengthscale

    def _weight(self) -> float:
        return float(
            (spacing_and_margin(self.centre)[0] * math.sqrt(2 / math.pi))
            ** (self.centre.shape[1] / 2)
        )

    def _nodes(self) -> Array:
        kind = {"dtype": self.centre.dtype, "device": device_of(self.centre)}
        steps = namespace(self.centre).arange(self.count, **kind) - (self.count - 1) / 2
        return spacing_and_margin(self.centre)[0] * steps

    def _positions(self) -> Array:
        """Return the place of each coordinate's node, `(d, count**d)`."""
        xp, nodes = namespace(self.centre), self._nodes()
        if self.centre.shape[1] == 1:
            return nodes[None, :]
        return merge_last(xp.stack(xp.meshgrid(nodes, nodes, indexing="ij")))

    def _features(self, standard: Array, axis: int) -> Array:
        """Return exp(−(x − g)²) along one axis, `(batch, count, n)`."""
        x, nodes = standard[:, axis : axis + 1, :], self._nodes()[:, None]
        if isinstance(x, np.ndarray) and x.dtype == np.float64:
            # NumPy broadcasts slowly, and double precision can afford to expand the square.
            factors = np.concat([-nodes * nodes, 2 * nodes, -np.ones_like(nodes)], axis=1)
            exponent = factors @ np.concat([np.ones_like(x), x, x * x], axis=1)
        else:
            exponent = x - nodes  # changed in place: new memory costs more than the arithmetic
            exponent **= 2
            exponent *= -1
        return backend_of(x).exp_in_place(exponent)


def spacing_and_margin(array: Array) -> tuple[float, float]:
    """Return the nodes' spacing and their reach past the points, for an error of 1e-11 or 1e-6."""
    return (0.4, 3.6) if epsilon(array) < 1e-10 else (0.5, 3.0)


def _merge_rows(array: Array) -> Array:
    batch, c, d, n = array.shape
    return namespace(array).reshape(array, (batch, c * d, n))
