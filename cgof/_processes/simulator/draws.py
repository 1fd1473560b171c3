"""Simulations at any θ, on the host, recorded as the data was."""

from dataclasses import dataclass

import numpy as np

from cgof._arrays import HostArray
from cgof._data.columns import ColumnCells
from cgof._discrepancies.yardstick import Yardstick
from cgof._execution.device import on_host
from cgof.models._prepare.prepared import PreparedModel
from cgof.models._sampling import Streams

_MOST_ELEMENTS = 2**21


@dataclass(frozen=True)
class Simulator:
    model: PreparedModel
    cells: ColumnCells | None
    rows: int
    """Those of one call. A user's function is known to work for as many as the data has."""
    d: int

    def sets(self, theta: HostArray, streams: Streams) -> HostArray:
        """Return `(batch, rows, d)` draws. A row that the model cannot produce is NaN."""
        x = on_host(self.model.sampler(self.model.coordinates.to_params(theta))(streams, self.rows))
        x = np.where(self.model.support.contains(x) & np.isfinite(x), x, np.nan)
        return np.asarray(x if self.cells is None else self.cells.middles(x), dtype=float)

    def draws(self, theta: HostArray, rng: np.random.Generator, count: int) -> HostArray:
        """Return the finite ones among about `count` rows."""
        x = self.sets(theta, [(rng, -(-count // self.rows))]).reshape(-1, self.d)
        return np.asarray(x[np.isfinite(x).all(axis=1)])

    def yardstick(
        self, theta: HostArray, rng: np.random.Generator, count: int, rungs: int | None = None
    ) -> Yardstick | None:
        """Return None if the simulator fails at θ."""
        # A fixed number, so that all yardsticks have as many landmarks.
        draws = self.draws(theta, rng, count + count // 10)[:count]
        return Yardstick.of(draws, rungs=rungs) if len(draws) == count else None

    def means(self, yardstick: Yardstick, theta: HostArray, seed: int, count: int) -> HostArray:
        """Return the mean features of about `count` rows. Equal seeds give common noise."""
        rng, total, seen = np.random.default_rng(seed), np.zeros(yardstick.spans[-1].stop), 0
        portions = -(-count * self.d // _MOST_ELEMENTS)
        for _ in range(portions):
            if len(x := self.draws(theta, rng, count // portions)):
                total, seen = total + len(x) * yardstick(x[None])[0], seen + len(x)
        return np.asarray(total / (seen if 2 * seen > count else np.nan))
