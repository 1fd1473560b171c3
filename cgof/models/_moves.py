"""One transition of many chains under one member of a model: its random draws, and the move."""

from dataclasses import dataclass, replace
from typing import Self

import numpy as np

from cgof._arrays import Array, HostArray, Params, identity, namespace, or_else
from cgof._mcmc.hamiltonian import Field, Flat, Spherical, forward_differences, hamiltonian_move
from cgof._mcmc.sweeps import sweep
from cgof.models._derived import differences_for_score, precision_of
from cgof.models._record import ModelRecord
from cgof.models._spaces import FiniteSupport

_ACCEPTANCE = 0.8
_STEP_RANGE = (0.2, 1.3)
"""Each chain draws its own step, so that one in a narrow tail still moves."""
_MEAN_STEP = float(np.ptp(_STEP_RANGE) / np.ptp(np.log(_STEP_RANGE)))
_PATH = 2.0
"""The mean length of a trajectory, in standard deviations of the chains."""
_MOST_LEAPS = 40


@dataclass(frozen=True, eq=False)
class Member:
    model: ModelRecord
    params: Params

    def points(self, z: Array) -> Array:
        """Return states as `(chains, d)` observations."""
        support = self.model._support
        if self.model.discrete:
            return support.from_real_line(z.mT) if support.kind == "finite" else z.mT
        return support.clip(support.from_real_line(z.mT))

    def states(self, x: Array) -> Array:
        support = self.model._support
        counts = self.model.discrete and support.kind == "box"
        return (x if counts else support.to_real_line(support.clip(x))).mT

    def log_density(self, z: Array) -> Array:
        xp, support, x = namespace(z), self.model._support, self.points(z)
        if not support.bounded or support.kind == "finite":
            return self.model.log_density(self.params, x)
        if not self.model.discrete:
            return self.model.log_density(self.params, x) + support.log_stretch(x)
        inside = support.clip_counts(x)
        logs = self.model.log_density(self.params, inside)
        return or_else(xp.all(inside == x, axis=-1), logs, -xp.inf)


@dataclass(frozen=True, eq=False)
class Hamiltonian:
    member: Member
    axes: Array = None
    step: float = 0.3
    cost: float = 12.0
    """The number of leapfrog steps."""

    name = "Hamiltonian Monte Carlo"

    def noise(self, rng: np.random.Generator, d: int, chains: int) -> tuple[HostArray, ...]:
        low, high = _STEP_RANGE
        steps = self.step * low * (high / low) ** rng.random(chains)
        return rng.standard_normal((d, chains)), steps, -rng.standard_exponential(chains)

    def __call__(self, z: Array, noise: tuple[Array, ...]) -> tuple[Array, Array, Array]:
        (momenta, steps, thresholds), (force, space) = noise, self.force_and_space()
        z, logs, chances = hamiltonian_move(
            self.member.log_density, force, space, z, momenta, steps, self.cost, thresholds
        )
        return z, logs, namespace(z).mean(chances)

    def force_and_space(self) -> tuple[Field, Flat | Spherical]:
        model, axes = self.member.model, self.axes
        space: Flat | Spherical = Flat(axes)
        if model._support.kind == "sphere":
            xp, d = namespace(axes), axes.shape[0]
            axes = xp.sqrt(xp.sum(axes * axes) / (d - 1)) * identity(d, axes)
            space = Spherical(axes)
        if model.score is None or differences_for_score(model):
            width = 10 * precision_of(model, axes) ** 0.5
            return forward_differences(self.member.log_density, axes, width), space

        def force(z: Array) -> Array:
            x = self.member.points(z)
            return (
                model._support.score_on_real_line(x, model.score(self.member.params, x)) @ axes
            ).mT

        return force, space

    def suited(self, axes: Array, acceptance: float | None = None) -> Self:
        error = 0.0 if acceptance is None else acceptance - _ACCEPTANCE
        # Near the ends the rate says little of how far off the step is.
        change = np.exp(1.5 * error) * (0.5 if error < -0.7 else 1.5 if error > 0.18 else 1.0)
        step = float(np.clip(self.step * change, 1e-12, 2.0))
        leaps = float(np.ceil(min(_PATH / (_MEAN_STEP * step), _MOST_LEAPS)))
        return replace(self, axes=axes, step=step, cost=leaps)


@dataclass(frozen=True, eq=False)
class Sweeps:
    member: Member
    axes: Array = None

    name = "Gibbs sweeps"
    cost = 4.0

    def noise(self, rng: np.random.Generator, d: int, chains: int) -> tuple[HostArray, ...]:
        shape = d + 1, chains
        jumps = rng.standard_normal(shape)
        if period := self._period():
            jumps = rng.integers(1, period, shape).astype(float)
        return jumps, rng.logistic(size=shape)

    def __call__(self, z: Array, noise: tuple[Array, ...]) -> tuple[Array, Array, Array]:
        xp, (jumps, thresholds) = namespace(z), noise
        if not self._period():
            spreads = xp.sqrt(xp.sum(self.axes * self.axes, axis=1, keepdims=True))
            spreads = xp.concat([spreads, xp.min(spreads, axis=0, keepdims=True)])
            jumps = xp.sign(jumps) * xp.ceil(1.5 * spreads * xp.abs(jumps))
        z, logs = sweep(self.member.log_density, z, jumps, thresholds, self._period())
        return z, logs, xp.sum(0 * z[:, 0])

    def suited(self, axes: Array, acceptance: float | None = None) -> Self:
        return replace(self, axes=axes)

    def _period(self) -> int:
        support = self.member.model._support
        return len(support.values) if isinstance(support, FiniteSupport) else 0


Move = Hamiltonian | Sweeps
"""A transition of `(d, chains)` states on the support's real line, which has a `cost` in gradients.

A call returns the new states, their log densities, and the mean chance of acceptance. `suited`
adapts the move to the chains' spread, and to how the last transition went.
"""


def move_for(member: Member) -> Move:
    return Sweeps(member) if member.model.discrete else Hamiltonian(member)
