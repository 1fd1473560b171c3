"""What the chains show together: their spread, and whether they have forgotten where they were."""

from typing import NamedTuple

from cgof._arrays import Array, clip, identity, join, namespace, or_else
from cgof._arrays.linear import cholesky
from cgof._arrays.summaries import mean, median, robust_spread

_FARTHEST = 5.0
"""In robust standard deviations. A few far chains must not set the units of all."""


class Snapshot(NamedTuple):
    centre: Array
    spread: Array
    features: Array


def axes_of(z: Array) -> Array:
    """Return a factor of the chains' covariance, `(d, d)`."""
    xp, (d, chains) = namespace(z), z.shape
    deviations = z - median(z)
    spread = robust_spread(deviations)
    standard = deviations / spread
    reach = xp.max(xp.abs(standard), axis=0) / _FARTHEST
    standard = standard / clip(reach, 1.0)
    standard = standard - mean(standard)
    products = standard @ standard.mT / chains
    # Chains that start on a few rows have no spread yet in the other directions.
    floor = or_else(xp.linalg.diagonal(products) > 0, xp.full_like(spread[:, 0], 1e-6), 1.0)
    return spread * cholesky(products + floor * identity(d, z))


def snapshot(z: Array, logs: Array) -> Snapshot:
    values = _beside(z, logs)
    centre = median(values)
    spread = robust_spread(values - centre)
    return Snapshot(centre, spread, _features((values - centre) / spread))


def memory_and_drift(then: Snapshot, z: Array, logs: Array) -> tuple[Array, Array]:
    """Compare each chain with its earlier self, in each feature, and return the worst of each.

    The memory is a correlation. The drift is a change in the mean, in standard errors.
    """
    xp, chains = namespace(z), z.shape[1]
    now = _features((_beside(z, logs) - then.centre) / then.spread)
    a, b, change = then.features - mean(then.features), now - mean(now), now - then.features
    # A feature that is constant, as some are on a finite set, has nothing to forget.
    memory = mean(a * b) / xp.sqrt(clip(mean(a * a) * mean(b * b), 1e-10))
    drift = xp.abs(mean(change)) * xp.sqrt(chains / clip(mean(change * change), 1e-6))
    return xp.max(memory), xp.max(drift)


def _beside(z: Array, logs: Array) -> Array:
    """Add the log densities, less a constant that may differ between calls."""
    xp = namespace(z)
    logs = or_else(xp.isfinite(logs), logs - median(logs), 0.0)[None, :]
    return join([z, logs], -2)


def _features(standard: Array) -> Array:
    tamed = namespace(standard).asinh(standard)
    return join([tamed, namespace(standard).abs(tamed[:-1, :])], -2)
