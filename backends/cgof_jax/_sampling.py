"""Keys for JAX's samplers, from a NumPy generator."""

import jax
import numpy as np

from cgof._arrays import Array


def key_from(rng: np.random.Generator) -> Array:
    high, low = rng.integers(2**31, size=2).tolist()
    return jax.random.fold_in(jax.random.key(high), low)
