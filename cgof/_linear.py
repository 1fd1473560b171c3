"""Linear solves with a Gram matrix that may be singular."""

from typing import Any

from cgof._arrays import Array, epsilon, identity, namespace


def solve_gram(gram: Array, vectors: Array, ridge: Any = 0.0, damping: Any = 0.0) -> Array:
    """Solve (Γ + ridge·I + damping·diag Γ) x = v, for vectors `(..., k, p)`.

    `ridge` and `damping` broadcast against `(..., 1, 1)`. Scaling Γ to a unit diagonal makes
    the answer independent of the parameters' units, and a floor on the damping keeps one
    singular matrix from failing the whole batch.
    """
    xp = namespace(gram)
    size = gram.shape[-1]
    if size == 0:
        return vectors
    eye = identity(size, gram)
    gram = gram + ridge * eye
    diagonal = xp.linalg.diagonal(gram)[..., None, :]
    scale = xp.sqrt(xp.where(diagonal > 0, diagonal, xp.ones_like(diagonal)))
    balanced = gram / scale / scale.mT + (damping + 4 * size * epsilon(gram)) * eye
    return xp.linalg.solve(balanced, (vectors / scale).mT).mT / scale
