"""Draws from a NumPyro distribution, driven by a NumPy generator."""

from typing import Any

import jax
import numpy as np

from cgof._arrays import Array


def sample(distribution: Any, rng: np.random.Generator, n: int) -> Array:
    high, low = rng.integers(2**31, size=2).tolist()
    return distribution.sample(jax.random.fold_in(jax.random.key(high), low), (n,))
