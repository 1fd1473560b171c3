"""Chains on whole numbers or on a finite set, which change one coordinate at a time."""

from collections.abc import Callable

from cgof._arrays import Array, identity, join, namespace
from cgof._arrays.backend import backend_of


def sweep(
    log_density: Callable[[Array], Array], z: Array, jumps: Array, thresholds: Array, period: int
) -> tuple[Array, Array]:
    """Offer each coordinate its jump in turn, and then all coordinates one jump together.

    `jumps` are symmetric about zero, modulo the `period` if that is not zero. They and the logistic
    `thresholds` are `(d + 1, chains)`. This is Barker's rule, which for two values is a Gibbs step.
    The last offer crosses between the two phases of a magnet. Return the states and their logs.
    """
    xp, (d, chains) = namespace(z), z.shape

    def offer(state: tuple[Array, Array], given: tuple[Array, ...]) -> tuple[tuple, None]:
        (z, _), (mask, jump, threshold) = state, given
        moved = z + mask[:, None] * jump
        moved = moved % period if period else moved
        logs = log_density(join([z, moved], -1))
        before, after = logs[:chains], logs[chains:]
        accepted = (after - before > threshold) & xp.isfinite(after)
        return (xp.where(accepted, moved, z), xp.where(accepted, after, before)), None

    masks = join([identity(d, z), xp.ones_like(z[:, :1].mT)], -2)
    first = z, xp.zeros_like(z[0, :])
    return backend_of(z).scan(offer, first, (masks, jumps, thresholds))[0]
