"""A sampler for any log density: a population of Markov chains that is run until it has mixed."""

from dataclasses import dataclass, replace
from functools import partial
from typing import Literal

import numpy as np

from cgof._arrays import Array, HostArray, Params, join, namespace
from cgof._arrays.summaries import median
from cgof._arrays.tiles import tiles_of
from cgof._execution.device import Device, on_host
from cgof._mcmc.ascent import ascend
from cgof._mcmc.population import Snapshot, axes_of, memory_and_drift, snapshot
from cgof.models._moves import Hamiltonian, Member, Move, move_for
from cgof.models._sampling import Streams

Fault = Literal["stuck", "drifting"]

_FORGOTTEN = 0.3
"""The correlation with its earlier self at which a chain gives a new draw."""
_DRIFT = 4.5
"""In standard errors, for the worst of many features."""
_STRETCHES = 25
_FLEEING, _FLED = 1e4, 1e12
"""The growth in spread at which unsettled chains, and any chains, have left for infinity."""
_TILE = 2**14
_SCOUTS = 128
_SCOUT_REACH = (3.0, 30.0)


@dataclass(frozen=True, eq=False)
class Chains:
    """Each row of a data set comes from another chain, so the rows are independent."""

    device: Device
    move: Move
    states: Array
    lag: int = 1
    """The transitions in which a chain forgets where it was."""
    fault: Fault | None = None
    """Why the chains have not mixed: they stay near their starts, or they never settle."""

    @classmethod
    def at(cls, member: Member, device: Device, rows: HostArray, count: int) -> "Chains":
        """Start `count` chains at `(n, d)` rows, taken in turn. They have still to be `settled`."""
        starts = rows[np.arange(count) * len(rows) // count]
        return cls(device, move_for(member), device.call(member.states, starts))

    @property
    def count(self) -> int:
        return int(self.states.shape[1])

    @property
    def description(self) -> str:
        return f"{self.move.name}, {self.count:,} chains{', not mixed' * bool(self.fault)}"

    def under(self, params: Params) -> "Chains":
        """Return the same chains under another member, which have still to be `settled`."""
        member = replace(self.move.member, params=self.device.put(params))
        return replace(self, move=replace(self.move, member=member))  # type: ignore[type-var]

    def settled(self, rng: np.random.Generator, patience: float) -> "Chains":
        """Run until a stretch in which the chains forget their start leaves the whole unchanged.

        `patience` is the most gradients that such a stretch may take. Tuning goes on throughout,
        which is harmless, since it follows thousands of chains and no single one.
        """
        device, z, move = self.device, self.states, self.move
        move = move.suited(device.call(axes_of, z))
        first_size, spent = np.abs(on_host(move.axes)).max(), 0.0
        then = device.call(_snapshot, move.member, z)
        for _ in range(_STRETCHES):
            lag, cost, memory, drift = 0, 0.0, 1.0, 0.0
            while not memory < _FORGOTTEN and cost < patience:
                z, axes, report = device.call(_watched, move, z, move.noise(rng, *z.shape), then)
                acceptance, memory, drift, size = on_host(report)
                if not size < _FLED * first_size:
                    return replace(self, fault="drifting")
                lag, cost = lag + 1, cost + move.cost
                move = move.suited(axes, acceptance)
            spent += cost
            steady = drift < _DRIFT and spent > cost
            if steady and memory < _FORGOTTEN:
                return Chains(device, move, z, lag)
            if steady or spent > 3 * patience:
                break
            then = device.call(_snapshot, move.member, z)
        fleeing = drift > 2 * _DRIFT or size > _FLEEING * first_size
        return Chains(device, move, z, lag, "drifting" if fleeing else "stuck")

    def __call__(self, streams: Streams, n: int) -> Array:
        """Return `(batch, n, d)` draws. Each branches off one chain, and runs for the lag."""
        d, sizes = self.states.shape[0], [count * n for _, count in streams]
        picks = np.concat([self._picks(rng, n) for rng, count in streams for _ in range(count)])
        most = max(self.count, _TILE // d)
        tiles = partial(tiles_of, most=most, compiled=self.count, model=self.device.like)
        z = [self.device.call(_columns, self.states, each) for each in tiles(picks)]
        for _ in range(self.lag):
            blocks = [self.move.noise(rng, d, size) for (rng, _), size in zip(streams, sizes)]  # noqa: B905
            noise = zip(*(tiles(np.concat(part, axis=-1)) for part in zip(*blocks)))  # noqa: B905
            z = [self.device.call(self.move.__call__, *given)[0] for given in zip(z, noise)]  # noqa: B905
        x = [self.device.call(self.move.member.points, each) for each in z]
        xp = namespace(x[0])
        return xp.reshape(xp.concat(x)[: len(picks), :], (len(picks) // n, n, -1))

    def unreached_mode(self, rng: np.random.Generator) -> HostArray | None:
        """Return a point far from every chain and as likely as most of them, if one is found."""
        if not isinstance(self.move, Hamiltonian):
            return None
        reach = np.geomspace(_SCOUT_REACH[0], _SCOUT_REACH[1], _SCOUTS)
        offsets = reach * rng.standard_normal((self.states.shape[0], _SCOUTS))
        x, gaps = self.device.fetch(_scouted, self.move, self.states, offsets)
        return x[gaps.argmax()] if gaps.max() > 1 else None

    def _picks(self, rng: np.random.Generator, n: int) -> HostArray:
        if n <= self.count:
            return rng.choice(self.count, n, replace=False)
        return np.resize(rng.permutation(self.count), n)


def _columns(z: Array, picks: Array) -> Array:
    return namespace(z).take(z, picks, axis=1)


def _snapshot(member: Member, z: Array) -> Snapshot:
    return snapshot(z, member.log_density(z))


def _watched(move: Move, z: Array, noise: tuple, then: Snapshot) -> tuple[Array, Array, Array]:
    xp, (z, logs, acceptance) = namespace(z), move(z, noise)
    axes = axes_of(z)
    return z, axes, xp.stack([acceptance, *memory_and_drift(then, z, logs), xp.max(xp.abs(axes))])


def _scouted(move: Hamiltonian, z: Array, offsets: Array) -> tuple[Array, Array]:
    """Climb from far points. Return the ends, and how far each likely one is from the chains.

    A gap of 1 is three standard deviations more than a typical chain lies from its mode.
    """
    xp, member, (force, space) = namespace(z), move.member, move.force_and_space()
    count, some = offsets.shape[1], z[:, : min(z.shape[1], 2000)]
    starts = z[:, :count]
    starts, _ = space.drift(starts, space.tangent(starts, offsets), xp.ones_like(starts[0, :]))
    ends = ascend(member.log_density, force, space, starts)
    logs = member.log_density(join([ends, z], -1))
    likely = xp.isfinite(logs[:count]) & (logs[:count] > median(logs[count:]))
    a, b = (xp.linalg.solve(move.axes, each - z[:, :1]) for each in (ends, some))
    squared = xp.sum(a * a, axis=0)[:, None] + xp.sum(b * b, axis=0) - 2 * a.mT @ b
    gaps = xp.sqrt(xp.abs(xp.min(squared, axis=1))) / (3 + z.shape[0] ** 0.5)
    return member.points(ends), xp.where(likely, gaps, xp.zeros_like(gaps))
