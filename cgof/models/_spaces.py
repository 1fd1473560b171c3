"""Supports that are not boxes: the simplex, the sphere and finite sets. Points are `(..., d)`."""

from functools import cache
from typing import Any

import numpy as np

from cgof._arrays import Array, HostArray, dot, like, namespace
from cgof._arrays.backend import to_host
from cgof._arrays.summaries import ceiling
from cgof.models._support import Support

_SLACK = 1e-3
"""How far a draw may miss its surface."""


class SimplexSupport(Support):
    """Positive shares that sum to 1. The real line holds their d − 1 isometric log-ratios."""

    kind = "simplex"

    def __init__(self) -> None:
        super().__init__(0.0, None)

    def __reduce__(self) -> tuple[type, tuple]:
        return type(self), ()

    @property
    def box(self) -> Support:
        return Support(0.0, None)

    def contains(self, x: Array) -> Array:
        xp = namespace(x)
        return super().contains(x) & (xp.abs(xp.sum(x, axis=-1, keepdims=True) - 1) < _SLACK)

    def project(self, x: Array) -> Array:
        return x / namespace(x).sum(x, axis=-1, keepdims=True)

    def to_real_line(self, x: Array) -> Array:
        return namespace(x).log(x) @ like(_contrasts(x.shape[-1]), x)

    def from_real_line(self, z: Array) -> Array:
        logs = z @ like(_contrasts(z.shape[-1] + 1).T, z)
        return self.project(namespace(z).exp(logs - ceiling(logs)))

    def pull_back(self, x: Array, gradients: Array) -> Array:
        along = gradients - dot(x, gradients)[..., None]
        return (x * along) @ like(_contrasts(x.shape[-1]), x)

    def score_on_real_line(self, x: Array, scores: Array) -> Array:
        return self.pull_back(x, scores + 1 / x)


class SphereSupport(Support):
    """Rows of unit length. No map flattens a sphere, so its points stay as they are."""

    kind = "sphere"

    def __reduce__(self) -> tuple[type, tuple]:
        return type(self), ()

    @property
    def box(self) -> Support:
        return Support()

    def contains(self, x: Array) -> Array:
        return super().contains(x) & (namespace(x).abs(dot(x, x) - 1) < _SLACK)[..., None]

    def project(self, x: Array) -> Array:
        return x / namespace(x).sqrt(dot(x, x))[..., None]

    def from_real_line(self, z: Array) -> Array:
        return self.project(z)

    def pull_back(self, x: Array, gradients: Array) -> Array:
        return gradients - x * dot(x, gradients)[..., None]

    def score_on_real_line(self, x: Array, scores: Array) -> Array:
        """Return the tangent part, and the term of Stein's operator that the curvature adds."""
        return self.pull_back(x, scores) - (x.shape[-1] - 1) * x


class FiniteSupport(Support):
    """Every column takes one of the same `values`. On the real line they are numbered from 0."""

    kind = "finite"

    def __init__(self, values: Any) -> None:
        try:
            given = np.asarray(to_host(values if hasattr(values, "shape") else list(values)), float)
        except (TypeError, ValueError):
            given = np.zeros(0)
        self.values: HostArray = np.unique(given)
        if given.ndim != 1 or len(self.values) < 2 or not np.isfinite(given).all():
            raise ValueError(
                "values must list two or more different numbers that every column can take, such "
                f"as [-1, 1], not {values!r:.80}."
            )
        super().__init__(self.values[0], self.values[-1])

    def __reduce__(self) -> tuple[type, tuple]:
        return type(self), (self.values,)

    @property
    def box(self) -> Support:
        return Support(self.low, self.high)

    def contains(self, x: Array) -> Array:
        xp = namespace(x)
        return xp.abs(self.project(x) - x) <= 1e-6 * xp.abs(x)

    def clip(self, x: Array, precision: float | None = None, steps: float = 1.0) -> Array:
        return x

    def project(self, x: Array) -> Array:
        return self.from_real_line(self.to_real_line(x))

    def to_real_line(self, x: Array) -> Array:
        borders = (self.values[1:] + self.values[:-1]) / 2
        return sum(like(x > border, x) for border in borders.tolist())

    def from_real_line(self, z: Array) -> Array:
        xp = namespace(z)
        places = xp.reshape(xp.astype(z, xp.int32), (-1,))
        return xp.reshape(xp.take(like(self.values, z), places), z.shape)

    def one_hot(self, x: Array) -> Array:
        """Return `(..., d·values)` points whose squared distances are Hamming distances."""
        xp, numbers = namespace(x), self.to_real_line(x)
        return xp.concat([like(numbers == k, x) for k in range(len(self.values))], axis=-1) / 2**0.5


SURFACES: dict[str, type[Support]] = {"simplex": SimplexSupport, "sphere": SphereSupport}


@cache
def _contrasts(d: int) -> HostArray:
    """Return Helmert's orthonormal basis of the vectors that sum to zero, `(d, d − 1)`."""
    k = np.arange(1, d)
    rows = np.arange(d)[:, None]
    return np.asarray(((rows < k) - k * (rows == k)) / np.sqrt(k * (k + 1)))
