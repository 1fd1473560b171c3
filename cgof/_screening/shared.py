"""Exact columns of one length, which share their replicates if the family is of location and scale.

In such a family a statistic of the normal scores has the same distribution under every member. No
model says that it is one, so that is tried: the members at the extremes of the columns' fits must
turn the same noise into the same statistics.
"""

from collections import defaultdict
from collections.abc import Callable, Iterator, Sequence
from contextlib import contextmanager, suppress
from dataclasses import dataclass, replace
from typing import Any, cast

import numpy as np

from cgof._arrays import HostArray
from cgof._data.line import Line
from cgof._data.read import read_data
from cgof._data.read_column import read_column
from cgof._data.resolution import Rounding
from cgof._engine import driver, pvalues
from cgof._engine.options import Resampling
from cgof._engine.parts import Chunk, Recipe, Replicates
from cgof._execution.device import on_host
from cgof._nulls.refits import Refits
from cgof._problems.problem import Problem
from cgof._processes.column.draws import RowDraws
from cgof._processes.family import FamilyProcess
from cgof._recipes.choose import choose, pose_composite
from cgof._recipes.retest import with_diagnosis
from cgof._recipes.verdict import verdict
from cgof._results.record import Result
from cgof._screening.samples import ScreenedSample
from cgof.models._prepare.prepared import Traits

_FEWEST_COLUMNS = 8
"""To try the extremes costs about as much as to test so many alone."""
_TRIALS = 8
_TOLERANCE = 2e-3
"""Of a view's spread. It passes the error of single precision, and of a fit by iteration."""
_BATCH_VALUES = 2**16
_EXACT = Rounding(np.zeros(()), "nearest")
_FINE_STEP = 1 / 25
"""Of the interquartile range. It is a quarter of the finest lengthscale, and goes unseen."""


@dataclass
class SharedNull:
    """The statistics of some columns, and those of the replicates so far."""

    members: HostArray
    """The columns' positions in the screen."""
    recipe: Recipe
    observed: HostArray
    replicates: HostArray

    def draw(self, resampling: Resampling, advance: Callable[[int], object]) -> None:
        """Add so many replicates."""
        with cast(FamilyProcess, self.recipe.process).problem.full_precision():
            more = driver.draw_replicates(self.recipe, resampling, advance)
        self.replicates = np.vstack([self.replicates, *more])

    def evidence(self) -> HostArray:
        """Return the members' rows of a table of `Evidence`."""
        count, drawn = len(self.members), len(self.replicates)
        statistics = self.recipe.views[0].read(np.vstack([self.observed, self.replicates]))
        table = np.column_stack([each.values for each in statistics])
        table[~np.isfinite(table).all(axis=1)] = np.inf
        combined = pvalues.combine(table, np.array([each.weight for each in statistics]), count)
        reached = drawn - np.searchsorted(np.sort(combined[count:]), combined[:count])
        return np.column_stack(np.broadcast_arrays(drawn, reached, combined[:count], False))


def shared_nulls(samples: Sequence[ScreenedSample], family: Traits) -> Iterator[SharedNull]:
    if not family.is_continuous or not family.has_cdf or family.by_row:
        return
    by_length: dict[int, dict[int, HostArray]] = defaultdict(dict)
    line, has_moving_end = family.line, any(family.moving_ends)
    for position, sample in enumerate(samples):
        # Whatever is wrong with a column here, its own test will say.
        with suppress(Exception):
            if (x := _exact_values(sample, line, has_moving_end)) is not None:
                by_length[len(x)][position] = x
    for group in by_length.values():
        if len(group) >= _FEWEST_COLUMNS:
            with suppress(Exception):
                members = np.array(list(group))
                yield from _if_alike(samples, members, np.array(list(group.values()), dtype=float))


def result_of(sample: ScreenedSample, replicates: HostArray, alpha: float) -> Result:
    """Return one column's test against the replicates that it shared."""
    with _fitted(sample) as (problem, recipe):
        null = _Drawn(cast(Refits, recipe.null).rows, table=replicates)
        recipe = replace(recipe, null=null, shares_replicates=True)
        result = verdict(problem, lambda: recipe, Resampling(len(replicates), alpha, 1, False))
    return with_diagnosis(result, sample.recorded)


@dataclass(frozen=True, kw_only=True)
class _Drawn(Refits):
    table: HostArray

    def replicates(self, recipe: Recipe) -> Replicates:
        chunk, size = (
            Chunk(recipe.measurement()(recipe.process.data), (self.table,)),
            len(self.table),
        )
        return Replicates(lambda *_: chunk, block_size=size, chunk_size=size)


def _exact_values(sample: ScreenedSample, line: Line, has_moving_end: bool) -> HostArray | None:
    """Return a column's values, unless it needs a test that allows for how they were recorded."""
    x, recorded = np.asanyarray(sample.values), sample.recorded
    if (
        type(x) is not np.ndarray
        or x.dtype.kind not in "fiu"
        or x.ndim != 1
        or recorded.direction != "nearest"
    ):
        return None
    x = np.sort(x if x.dtype.kind == "f" else 1.0 * x)  # The statistics are the same in any order.
    if np.isnan(x[-1]) and sample.nan_policy == "omit":
        x = x[~np.isnan(x)]
    if not line.low < x[0] < x[-1] < line.high:
        return None
    # Only ties or near ties can show a rounding that was not declared, and to look for one is slow.
    is_apart = (x[1:] - x[:-1]).min() > 1e-6 * max(-x[0], x[-1])
    if is_apart and recorded.steps is None:
        return x
    reading = read_column(read_data(x), line, recorded)
    # Near an end of the support, even a fine step may be a wide one in normal scores.
    has_end = has_moving_end or np.isfinite([line.low, line.high]).any()
    fine = 0 if has_end else _FINE_STEP * (x[3 * len(x) // 4] - x[len(x) // 4])
    return x if (reading.high - reading.low).max() <= fine and not reading.warnings else None


def _if_alike(
    samples: Sequence[ScreenedSample], members: HostArray, x: HostArray
) -> Iterator[SharedNull]:
    # Each θ is taken relative to this column's, so the one nearest to zero loses the fewest digits.
    with _fitted(samples[members[np.abs(x).max(axis=1).argmin()]]) as (problem, recipe):
        # A search would start at this column's fit, which may be far from another's.
        if problem.p and problem.model.estimate is None:
            return
        size = max(1, _BATCH_VALUES // x.shape[1])
        batches = [_measured(recipe, x[start : start + size]) for start in range(0, len(x), size)]
        theta, observed = map(np.concatenate, zip(*batches, strict=True))
        expected = _trials(recipe)[1:]
    kept = np.isfinite(np.hstack([theta, observed])).all(axis=1)
    members, theta, observed = members[kept], theta[kept], observed[kept]
    for index in {*theta.argmin(axis=0), *theta.argmax(axis=0)}:
        with _fitted(samples[members[index]]) as (_, other):
            both = np.vstack([observed[index], expected])
            if not (np.abs(_trials(other) - both) <= _TOLERANCE * both.std(axis=0)).all():
                return
    yield SharedNull(members, recipe, observed, observed[:0])


@contextmanager
def _fitted(sample: ScreenedSample) -> Iterator[tuple[Problem, Recipe]]:
    options: dict[str, Any] = {"nan_policy": sample.nan_policy, "rng": sample.seed}
    with pose_composite(sample.values, sample.model, _EXACT, **options) as problem:
        yield problem, choose(problem, 1)()


def _measured(recipe: Recipe, x: HostArray) -> tuple[HostArray, HostArray]:
    """Fit and measure `(columns, n)` values, as if they were replicates."""
    batch = recipe.process.refit(cast(RowDraws, recipe.process.draw).recorded(x[..., None], ()), ())
    return on_host(batch.fits.theta), recipe.measurement()(batch)[0]


def _trials(recipe: Recipe) -> HostArray:
    """Return the statistics of the data, and of a few replicates whose noise is always the same."""
    batches = recipe.process.data, recipe.process.pilots(np.random.default_rng(0), _TRIALS)
    return np.vstack([recipe.measurement()(batch)[0] for batch in batches])
