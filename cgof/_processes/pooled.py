"""Predictions that are known by their draws: each row's response is pooled with draws for that row.

If the predictions are right, the response is as likely to be any member of its pool as another. So
a replicate picks one member of each pool, and the test is exact however few the draws are. What is
measured is a member's rank in its pool, by each of some quantities, as in simulation-based
calibration.
"""

from dataclasses import replace
from functools import partial
from itertools import combinations, islice
from typing import NamedTuple, cast

import numpy as np
from scipy.special import ndtri

from cgof._arrays import HostArray
from cgof._data.columns import read_columns
from cgof._discrepancies.normal_scores import Scores, row_moments
from cgof._engine.parts import Batch, Cost
from cgof._fitting.task import Estimate
from cgof._problems.predictions import HostProblem
from cgof._processes.family import FamilyProcess, as_given
from cgof.models._predictions.batches import Sampled
from cgof.models._sampling import Streams

# These bound the time and the memory.
_FEWEST_DRAWS, _MOST_DRAWS, _MOST_NUMBERS = 19, 199, 2**21
_MOST_COLUMNS, _MOST_PAIRS = 32, 6
_FAR_BELOW = 20.0
"""A log density this far below its pool's, beyond their own range, is taken for impossible."""


class Pools(NamedTuple):
    values: HostArray
    """`(members, n, columns)`. The first member is the response."""
    names: list[str]
    """Those of the quantities, of which the first are the columns of `values`."""
    ranks: HostArray
    """`(members, n, 4, quantities)`: each interval of normal scores, and its two moments."""
    logs: HostArray
    """The log density of each response."""
    impossible: HostArray
    """Flags the rows in which the response has no density to speak of."""


def pooled(problem: HostProblem) -> FamilyProcess:
    from scipy.stats import rankdata  # It is slow to import.

    (n, d), model = problem.x.shape, cast(Sampled, problem.family.family)
    count = int(np.clip(_MOST_NUMBERS // (n * d * min(d, 4)), _FEWEST_DRAWS, _MOST_DRAWS))
    values, logs = model.beside(problem.x, problem.rng, count)
    if (broken := ~np.isfinite(values).all(axis=(0, 2))).any():
        raise ValueError(
            f"{model.name} draws values that are not finite for row "
            f"{problem.data.input_row(int(broken.argmax()))}. Check that row's inputs."
        )
    impossible = ~(logs[0] >= logs[1:].min(axis=0) - np.ptp(logs[1:], axis=0) - _FAR_BELOW)
    columns = read_columns(problem.data, problem.model.support, problem.rounding)
    if is_rounded := columns.cells is not None and bool((values[1:] % 1).any()):
        values = columns.cells.middles(values)  # type: ignore[union-attr]
    shown = np.linspace(0, d - 1, min(d, _MOST_COLUMNS)).astype(int)
    names = [problem.data.label(j) for j in shown]
    quantities = dict(zip(names, np.moveaxis(values := values[..., shown], -1, 0), strict=True))
    if d > 1:
        quantities |= {} if is_rounded else {"the density": np.nan_to_num(logs, nan=-np.inf)}
        quantities |= _of_pairs(values, names)
    table = np.stack(list(quantities.values()), axis=-1)
    low, high = (
        ndtri((rankdata(table, end, axis=0) - shift) / len(table))
        for end, shift in (("min", 1), ("max", 0))
    )
    ranks = np.stack([low, high, *row_moments(Scores(low, high))], axis=2)
    pools = Pools(
        values, list(quantities), ranks, logs[0], impossible & np.isfinite(logs[1:]).all(axis=0)
    )
    return FamilyProcess(
        estimate=Estimate(**as_given()),
        problem=replace(problem, columns=columns if is_rounded else None),
        setting=problem.setting,
        data=Batch(pools, np.zeros((1, n), dtype=int), np.ones(1), is_observed=True),
        draw=partial(_pick, pools),
        rows=n,
        cost=Cost(ranks[0].size, 20 * ranks[0].size),
        precision=problem.device.precision,
    )


def _of_pairs(values: HostArray, names: list[str]) -> dict[str, HostArray]:
    """Take a column, what it leaves of another within each pool, and their low products."""
    centred = values - values.mean(axis=0)
    pairs = sorted(combinations(range(len(names)), 2), key=lambda pair: pair[1] - pair[0])
    quantities = dict[str, HostArray]()
    for j, k in islice(pairs, _MOST_PAIRS):
        a, b = centred[..., j], centred[..., k]
        b_left, a_left = (
            y - x * np.nan_to_num((x * y).sum(axis=0) / (x * x).sum(axis=0))
            for x, y in ((a, b), (b, a))
        )
        quantities |= {
            f"{names[k]} given {names[j]}": b_left,
            f"the correlation of {names[j]} and {names[k]}": a * b_left,
            f"the bend of {names[k]} along {names[j]}": (a * a - (a * a).mean(axis=0)) * b_left,
            f"the bend of {names[j]} along {names[k]}": (b * b - (b * b).mean(axis=0)) * a_left,
        }
    return quantities


def _pick(pools: Pools, streams: Streams, size: int) -> Batch:
    members, n = pools.ranks.shape[:2]
    picks = np.concat([rng.integers(members, size=(count, n)) for rng, count in streams])
    return Batch(pools, picks, np.ones(size))
