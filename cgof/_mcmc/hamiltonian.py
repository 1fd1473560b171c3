"""Hamiltonian Monte Carlo, in flat space and on the sphere."""

from collections.abc import Callable
from typing import Protocol

from cgof._arrays import Array, clip, join, namespace, or_else
from cgof._arrays.backend import backend_of

Field = Callable[[Array], Array]

_STRONGEST_FORCE = 1e12


class Space(Protocol):
    """How a free particle moves. Momenta are in units in which the density has a spread near 1."""

    def tangent(self, z: Array, vectors: Array) -> Array:
        """Keep the part of each vector along which its state can move."""

    def drift(self, z: Array, momenta: Array, steps: Array) -> tuple[Array, Array]:
        """Move each state for its own time, `(chains,)`."""


class Flat:
    def __init__(self, axes: Array) -> None:
        self.axes = axes

    def tangent(self, z: Array, vectors: Array) -> Array:
        return vectors

    def drift(self, z: Array, momenta: Array, steps: Array) -> tuple[Array, Array]:
        return z + self.axes @ (steps * momenta), momenta


class Spherical:
    """Particles follow great circles. The `axes` are a multiple of the identity."""

    def __init__(self, axes: Array) -> None:
        self.unit = axes[0, 0]

    def tangent(self, z: Array, vectors: Array) -> Array:
        return vectors - z * namespace(z).sum(z * vectors, axis=0)

    def drift(self, z: Array, momenta: Array, steps: Array) -> tuple[Array, Array]:
        xp = namespace(z)
        speed = clip(_lengths(momenta), 1e-15)
        cosine, sine = xp.cos(speed * steps * self.unit), xp.sin(speed * steps * self.unit)
        moved = z * cosine + momenta * (sine / speed)
        return moved / _lengths(moved), momenta * cosine - z * (speed * sine)


def hamiltonian_move(
    log_density: Field,
    force: Field,
    space: Space,
    z: Array,
    momenta: Array,
    steps: Array,
    leaps: Array | float,
    thresholds: Array,
) -> tuple[Array, Array, Array]:
    """Take `leaps` leapfrog steps, and accept the end or stay.

    `momenta` are standard normal and `thresholds` are logs of uniforms. The Metropolis step makes
    the move exact whatever the `force` is, so that need only be near the gradient of the log
    density along the axes. Return the states, their log densities, and the chances of acceptance.
    """
    xp, chains = namespace(z), z.shape[1]

    def kick(z: Array) -> Array:
        # A trajectory that diverges must stay finite, or the model might refuse every chain.
        pull = force(z)
        return space.tangent(z, or_else(xp.abs(pull) < _STRONGEST_FORCE, pull, 0.0)) * steps

    def leap(state: tuple[Array, ...]) -> tuple[Array, ...]:
        count, z, momenta, push = state
        z, momenta = space.drift(z, momenta + push, steps)
        return count + 1, z, momenta, kick(z)

    # The momenta begin half a kick behind, so that every leap takes a whole one.
    momenta, push = space.tangent(z, momenta), kick(z)
    first = (0, z, momenta - push / 2, push)
    _, end, last, push = backend_of(z).while_loop(lambda state: state[0] < leaps, leap, first)
    logs = log_density(join([z, end], -1))
    before, after = logs[:chains], logs[chains:]
    gain = after - before + xp.sum(momenta**2 - (last + push / 2) ** 2, axis=0) / 2
    gain = or_else(xp.isfinite(after) & ~xp.isnan(gain), gain, -xp.inf)
    accepted = thresholds < gain
    chances = xp.exp(clip(gain, None, 0.0))
    return xp.where(accepted, end, z), xp.where(accepted, after, before), chances


def forward_differences(log_density: Field, axes: Array, width: float) -> Field:
    """Return a force for a library with no derivatives, at half the cost of a score."""
    xp, d = namespace(axes), axes.shape[0]
    moves = width * join([xp.zeros_like(axes[:, :1]), axes], -1)[..., None]

    def force(z: Array) -> Array:
        logs = xp.reshape(log_density(xp.reshape(z[:, None, :] + moves, (d, -1))), (d + 1, -1))
        return (logs[1:, :] - logs[:1, :]) / width

    return force


def _lengths(vectors: Array) -> Array:
    xp = namespace(vectors)
    return xp.sqrt(xp.sum(vectors * vectors, axis=0))
