"""The one stream of randomness, which is NumPy's on every backend."""

import sys
from typing import Any

import numpy as np


def read_rng(rng: Any) -> np.random.Generator:
    # A child stream: with the seed that made the data, simulations would copy the data.
    return np.random.default_rng(as_generator(rng).integers(2**63, size=2).tolist())


def as_generator(rng: Any) -> np.random.Generator:
    try:
        if (jax := sys.modules.get("jax")) and isinstance(rng, jax.Array):
            is_key = jax.dtypes.issubdtype(rng.dtype, jax.dtypes.prng_key)
            rng = np.asarray(jax.random.key_data(rng) if is_key else rng).tolist()
        return np.random.default_rng(rng)
    except (TypeError, ValueError) as error:
        raise type(error)(
            "rng must be None, a non-negative integer seed, a numpy.random.Generator or a JAX "
            f"key, not {rng!r}."
        ) from None
