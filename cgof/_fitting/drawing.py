"""How a test draws from the members that it visits: by the model's sampler, or else by MCMC."""

from dataclasses import dataclass, replace

import numpy as np

from cgof._arrays import Array, HostArray, namespace
from cgof._fitting.task import Task
from cgof.estimators._pool import Pool
from cgof.models._chains import Chains
from cgof.models._prepare.prepared import PreparedModel
from cgof.models._sampling import Sampler

_FEWEST_CHAINS = 1000
_POOL_ROWS, _FEWEST_DRAWS = 10, 2000
"""A pool has ten draws for each observation, and some more."""


@dataclass(frozen=True)
class Drawing:
    """The sampler of one member. Chains begin at the data, and move on from member to member."""

    task: Task
    theta: HostArray
    sampler: Sampler | Chains
    patience: float

    @classmethod
    def at(cls, task: Task, theta: HostArray, patience: float) -> "Drawing":
        model, params = task.model, task.params_at(theta)
        if model.has_sampler:
            return cls(task, theta, model.sampler(params), patience)
        chains = model.chains(params, task.x, max(_FEWEST_CHAINS, 2 * task.n))
        return cls(task, theta, chains.settled(task.rng, patience), patience)

    @property
    def fault(self) -> str | None:
        return self.sampler.fault if isinstance(self.sampler, Chains) else None

    def moved(self, theta: HostArray) -> "Drawing":
        if not isinstance(self.sampler, Chains):
            return self.at(self.task, theta, self.patience)
        chains = self.sampler.under(self.task.params_at(theta))
        return replace(self, theta=theta, sampler=chains.settled(self.task.rng, self.patience))

    def pool(self, rows: int = _POOL_ROWS) -> Pool:
        task = self.task
        x = self.sampler([(task.rng, rows + -(-_FEWEST_DRAWS // task.n))], task.n)
        return task.device.call(_pool, task.model, np.array(self.theta[None]), x)  # type: ignore[no-any-return]


def _pool(model: PreparedModel, theta: Array, x: Array) -> Pool:
    x = namespace(x).reshape(x, (1, -1, x.shape[-1]))
    return Pool.of(model, theta, x if model.discrete else model.support.clip(x))
