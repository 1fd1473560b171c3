"""The arguments `resolution` and `rounding`."""

from collections.abc import Callable
from dataclasses import dataclass
from typing import Any

import numpy as np

from cgof._arrays import HostArray
from cgof._arrays.backend import to_host
from cgof._data.lattice import ROUNDINGS
from cgof._data.read import Data
from cgof._execution.arguments import check_choice


@dataclass(frozen=True)
class Rounding:
    """What the user said about rounding."""

    steps: HostArray | None
    """One step, or one for each column. None leaves them to be found."""

    direction: str

    reread: Callable[[Data], Data] | None = None
    """Changes what the rows of one column say, to try another reading of them."""

    def step_of(self, data: Data, column: int) -> float | None:
        if self.steps is None:
            return None
        d = data.values.shape[1]
        if self.steps.ndim and len(self.steps) != d:
            raise ValueError(
                f"resolution has {len(self.steps)} steps, but the data has {d} "
                f"column{'s' * (d > 1)}. Give one step, or one for each column."
            )
        return float(np.broadcast_to(self.steps, d)[column])


def read_rounding(resolution: Any, rounding: Any) -> Rounding:
    check_choice(rounding, "rounding", tuple(ROUNDINGS))
    if isinstance(resolution, str) and resolution == "auto":
        return Rounding(None, rounding)
    try:
        steps = to_host(resolution)
    except ValueError:
        steps = np.array(None)
    numeric = steps.dtype.kind in "iuf" and steps.ndim < 2
    if not numeric or not (np.isfinite(steps) & (steps >= 0)).all():
        raise ValueError(
            'resolution must be "auto", the step to which the values were rounded, such as 0.1, '
            f"or 0 for exact values; not {resolution!r}. Several columns may have a step each."
        )
    # By way of its shortest digits, a step of 0.1 in single precision stays 0.1.
    return Rounding(steps.astype(str).astype(float), rounding)
