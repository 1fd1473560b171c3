"""A climb from far points to the nearest modes, which chains that start at the data may miss."""

from cgof._arrays import Array, clip, join, like, namespace, or_else
from cgof._arrays.backend import backend_of
from cgof._mcmc.hamiltonian import Field, Space

_STEPS = 60


def ascend(log_density: Field, force: Field, space: Space, z: Array) -> Array:
    """Follow the force, with a step for each state that doubles on a gain and shrinks on a loss."""
    xp, count = namespace(z), z.shape[1]

    def step(state: tuple[Array, Array], _: Array) -> tuple[tuple[Array, Array], None]:
        z, lengths = state
        pull = space.tangent(z, force(z))
        pull = pull / clip(xp.sqrt(xp.sum(pull * pull, axis=0)), 1e-15)
        moved, _ = space.drift(z, or_else(xp.isfinite(pull), pull, 0.0), lengths)
        logs = log_density(join([z, moved], -1))
        gains = (logs[count:] > logs[:count]) & xp.isfinite(logs[count:])
        return (
            xp.where(gains, moved, z),
            xp.where(gains, clip(2 * lengths, None, 4.0), lengths / 3),
        ), None

    turns = like([0.0] * _STEPS, z)
    return backend_of(z).scan(step, (z, xp.ones_like(z[0, :])), turns)[0][0]
