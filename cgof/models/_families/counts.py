"""What the families of counts share: a kernel mean that is a sum over the likely counts."""

import copy
import math
from typing import Any

import numpy as np

from cgof._arrays import (
    Array,
    HostArray,
    Params,
    dot,
    epsilon,
    like,
    namespace,
    or_else,
    share_batch,
)
from cgof.kernels._function import as_kernel
from cgof.models._derived import uniforms
from cgof.models._families.both_tails import BothTails
from cgof.models._model import Model
from cgof.models._parts import formula
from cgof.models._quadrature import simulate_by_quantiles

LEAST_MEAN = 1e-12
"""Stands in for the estimate zero, whose logarithm is not finite."""
MOST_MEAN = 2.0**52
"""Beyond this, neighbouring counts are the same float."""
_MOST_COUNTS = 3000
_LEFT_OUT = 1e-6
"""The mass beyond the counts at which a member has no kernel mean."""


class Counts(BothTails):
    noise = staticmethod(uniforms)
    _secant_width = 0.25
    _counts: range | None = range(512)
    """The counts over which the kernel mean sums."""

    def _likely_counts(self, x: HostArray) -> tuple[float, float]:
        """Return the range of the counts that the members near `(n, 1)` data make likely."""
        raise NotImplementedError

    @formula
    def simulate(self, params: Params, noise: Array) -> Array:
        return simulate_by_quantiles(self, params, noise)

    simulate.on_grid = True

    @formula
    def kernel_mean(self, params: Params, x: Array, kernel: Any) -> tuple[Array, Array] | None:
        if self._counts is None:
            return None
        kernel = as_kernel(kernel)
        x, counts, masses = share_batch((x, 2), *((each, 2) for each in self._masses(params)))
        values = kernel._expand(x.mT, counts.mT, masses, None, False)[0][..., 0, :]
        return values, self._kernel_product(params, params, kernel)

    def _kernel_product(self, params: Params, others: Params, kernel: Any) -> Array:
        (counts, masses), (_, other_masses) = self._masses(params), self._masses(others)
        return dot(masses[..., 0, :] @ kernel(counts, counts), other_masses[..., 0, :])

    def _masses(self, params: Params) -> tuple[Array, Array]:
        """Return the counts, `(k, 1)`, and their probabilities, `(..., 1, k)`, or else NaN."""
        members = {name: params[name][..., None] for name in self._names}
        example = members[self._names[0]]
        xp, counts = namespace(example), like(np.array(self._counts)[:, None], example)
        masses = xp.exp(self.log_density(members, counts[None, ...]))
        total = xp.sum(masses, axis=-1, keepdims=True)
        masses = or_else(
            total > 1 - _LEFT_OUT - 1e4 * epsilon(total) ** 0.8, masses / total, xp.nan
        )
        return counts, masses

    def _for_data(self, x: HostArray) -> Model:
        if not isinstance(x, np.ndarray):
            return self
        low, high = self._likely_counts(x)
        # Round ends let compiled code serve similar data.
        first, last = 16 * math.floor(max(low, 0) / 16), 16 * math.ceil(high / 16 + 1)
        ready = copy.copy(self)
        ready._counts = (
            range(first, last) if last - first <= _MOST_COUNTS and last < MOST_MEAN else None
        )
        return ready
