"""What the processes of a prepared family share."""

from collections.abc import Callable
from dataclasses import dataclass
from typing import Any

import numpy as np

from cgof._arrays import Array, HostArray, namespace
from cgof._arrays.trees import select
from cgof._engine.parts import Batch, FittedProcess
from cgof._fitting.task import Estimate
from cgof._problems.problem import Problem
from cgof.estimators._objective import Fits
from cgof.models._prepare.prepared import PreparedModel
from cgof.models._sampling import Streams


@dataclass(frozen=True, kw_only=True)
class FamilyProcess(FittedProcess):
    problem: Problem
    estimate: Estimate
    source: HostArray | None = None
    """The θ from which the replicates are drawn, if that is not the estimate."""

    def not_finite(self) -> ValueError:
        return self.problem.not_finite(self.estimate.theta)


def as_given() -> dict[str, Any]:
    """Return the fields of an `Estimate` of no parameters."""
    fits = Fits(np.zeros((1, 0)))
    return {"method": "mle", "distance": None, "fits": fits, "theta": fits.theta[0], "refit": None}


def refitted(fit: Callable[[Any], Fits], batch: Batch, streams: Streams = ()) -> Batch:
    """As a `Refit`: fit the batch's data by a function that draws no random numbers."""
    return batch._replace(fits=Fits(fit(batch.data).theta))


def possible_draws(model: PreparedModel, x: Array, data: Array) -> tuple[Array, Array]:
    """An impossible draw fails its replicate. The data takes its place, to spare the others."""
    xp = namespace(x)
    possible = model.support.contains(x)
    counts = model.discrete and model.support.kind == "box"
    possible = xp.all(possible & (x == xp.round(x)) if counts else possible, axis=(1, 2))
    return select(possible, model.support.clip(x) if model.is_continuous else x, data), possible
