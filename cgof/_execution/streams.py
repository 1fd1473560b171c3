"""The one stream of randomness, which is NumPy's on every backend."""

from typing import Any

import numpy as np


def read_rng(rng: Any) -> np.random.Generator:
    try:
        # A child stream: with the seed that made the data, simulations would copy the data.
        return np.random.default_rng(np.random.default_rng(rng).integers(2**63, size=2).tolist())
    except (TypeError, ValueError) as error:
        raise type(error)(
            "rng must be None, a non-negative integer seed or a numpy.random.Generator, on every "
            f"backend, not {rng!r}."
        ) from None
