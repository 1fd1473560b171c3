"""The parts of a test. A recipe puts them together, and `driver.run` runs any recipe.

    process.data ───────────────────────────┐
                                            ├─► transform ─► views ─► p-value
    null: process.draw ─► process.refit ────┘

The data and its replicates pass through the same transform and the same views. So any choice of
those keeps the level, and only the power depends on them.
"""

from collections.abc import Callable, Sequence
from dataclasses import dataclass
from functools import partial
from typing import Any, NamedTuple, Protocol, Self

import numpy as np

from cgof._arrays import Array, HostArray
from cgof._execution.blocks import Block
from cgof._execution.device import Device
from cgof._results.diagnosis import Diagnosis
from cgof._results.record import Result
from cgof._results.report import Report
from cgof.models._sampling import Streams


@dataclass(frozen=True, kw_only=True)
class Setting:
    """Where a test runs, and with whose code."""

    name: str
    """That of the model."""
    n: int
    """The number of observations."""
    rng: np.random.Generator
    device: Device
    like: Array
    """An empty array of the data's library and float type, in which the answer is given."""
    libraries: set[str]
    """The array libraries that may take part."""
    has_user_model: bool = False
    """Whether a replicate calls the user's functions, which may be slow."""
    only_formulas: bool = True
    """Whether no code of the user's takes part, which might not bear threads."""


class Batch(NamedTuple):
    """Some data sets: the user's one, or a run of replicates. Each array's first axis is theirs."""

    model: Any
    """Whatever a transform needs besides, such as the family's CDF. All data sets share it."""
    data: Any
    factor: Array
    """What each one's residual is multiplied by: 1, unless it stands for a longer data set. NaN
    marks a replicate that failed."""
    fits: Any = None
    """Each one's own estimate, once it has been fitted."""
    is_observed: bool = False


Draw = Callable[[Streams, int], Batch]
"""``draw(streams, size)`` gives data sets from the fit, `padded` to a batch of that size."""
Refit = Callable[[Batch, Streams], Batch]
"""Fits each data set as the data was fitted."""
Transform = Callable[[Batch], Any]
"""Turns fitted data sets into what the views measure, such as normal scores."""
Tables = tuple[HostArray, ...]
"""A `(data sets, k)` table for each view."""


class Cost(NamedTuple):
    """What one replicate needs, which decides how many are computed together."""

    elements: int
    """The numbers that it holds at once."""
    operations: int
    """In units of one kernel value."""
    gains_from_threads: bool = True


@dataclass(frozen=True, kw_only=True)
class FittedProcess:
    """A model of the whole data set, fitted to it. Workers receive only `draw` and `refit`.

    A process that wraps another replaces one of the two.
    """

    setting: Setting
    data: Batch
    draw: Draw
    refit: Refit = lambda batch, _: batch
    """By default there is nothing to refit, or `draw` has done it."""
    rows: int
    """How many a replicate has."""
    cost: Cost
    precision: float
    """The relative rounding error of what is computed from it."""
    warnings: tuple[str, ...] = ()
    """Doubts about the fit."""

    def on_rows(self, rows: HostArray) -> Self | None:
        """Return the process of some of the rows, if its replicates can stand for those of all."""
        return None

    def one_step(self) -> Refit | None:
        """Return a refit by one Newton step from the data's estimate, if one may be enough."""
        return None

    def pilots(self, rng: np.random.Generator, count: int) -> Batch:
        """Return a few refitted replicates, by which a process can judge or correct itself."""
        return self.refit(self.draw([(rng, count)], count), [(rng, count)])

    def not_finite(self) -> ValueError:
        """Say why the data's own statistics are not finite."""
        return ValueError(
            f"The statistics of the data under {self.setting.name} are not finite. If the data has "
            "extreme values, rescale it or use float64."
        )


class Statistic(NamedTuple):
    """One number for each data set, which is large where the model does not fit."""

    name: str
    weight: float
    values: HostArray
    """The data's, and then each replicate's. That of a replicate that failed is not finite."""
    kernel: Any = None
    finding: Any = None
    """What the diagnosis needs to know of it, such as the lag at which it was largest."""


class View(Protocol):
    """Measures one kind of misfit, or a few that share their work."""

    @property
    def measure(self) -> Callable[[Any], Array]:
        """Maps the transform's output to a `(batch, k)` table. Workers receive only this."""

    def read(self, table: HostArray) -> Sequence[Statistic]:
        """Make statistics of the rows of all data sets, the data's first.

        It may standardise each row by the others, provided that it treats all rows alike.
        """

    def on_rows(self, rows: HostArray) -> "View":
        """Return the view of data sets that have only some of the rows."""
        return self

    @property
    def in_standard_errors(self) -> Callable[[Any], Array]:
        """Like `measure`, but signed and of spread 1: the scale on which a short cut is judged."""
        return self.measure


class Chunk(NamedTuple):
    """The tables of the data, with one row, and those of some replicates."""

    observed: Tables
    replicates: Tables
    first_error: str | None = None
    """What a user's function said when it first refused a replicate's parameters."""


@dataclass(frozen=True)
class Replicates:
    """How a null makes its replicates, and in what portions."""

    compute: Callable[[list[Block], int], Chunk]
    """Takes some blocks, and a batch size that may be more than they hold. Workers receive it."""
    block_size: int
    """It follows from the problem alone, since each block has its own seed."""
    chunk_size: int
    for_workers: bool = True
    """False if they are too cheap to be worth sending anywhere."""
    per_thread: float = np.inf
    """How many are worth a thread."""


class Null(Protocol):
    """A source of replicates: what the views would find if the model were right."""

    @property
    def name(self) -> str:
        """As `Result.bootstrap` gives it."""

    def replicates(self, recipe: "Recipe") -> Replicates: ...

    def rough(self, recipe: "Recipe") -> "Null | None":
        """Return a much cheaper null, which can show that a misfit is gross, and nothing finer."""
        return None


Retest = Callable[[HostArray], Result | None]
"""Tests the rows that are kept. It gives None if too little is left to test."""


@dataclass(frozen=True, kw_only=True)
class Recipe:
    """A whole test of one data set."""

    process: FittedProcess
    transform: Transform
    views: tuple[View, ...]
    null: Null
    report: Callable[["Outcome"], Report]
    diagnose: Callable[[Result, Retest | None], Diagnosis]
    """Puts a rejection in words. It is a plain function, which is pickled with the result."""
    warnings: Callable[[Result, Sequence[Statistic]], Sequence[str]] = lambda *_: ()
    own_null: Callable[[int], Sequence[Statistic]] = lambda _: ()
    """More statistics for so many data sets, which need none of the null's replicates."""
    aggregated: bool = True
    """False for one statistic that is reported as it is."""
    shares_replicates: bool = False
    """Whether other data sets are ranked among the same replicates: see `pvalues.combine`."""
    is_pure: bool = True
    """Whether the transform and the views are pure functions of arrays, which then run on the
    device as one. Otherwise they call the device themselves."""

    def measurement(self, measures: Sequence[Any] = ()) -> Callable[[Batch], Tables]:
        """Return the way from fitted data sets to the views' tables, or to other `measures`."""
        given = self.transform, tuple(measures or [view.measure for view in self.views])
        if self.is_pure:
            return partial(self.process.setting.device.fetch, _measure, *given)
        return partial(_measure, *given)


class Outcome(NamedTuple):
    """What a recipe's report is made of."""

    recipe: Recipe
    statistics: Sequence[Statistic]
    kernel: Any
    """That of the view which saw most, among those that have one."""


def _measure(transform: Transform, measures: tuple[Any, ...], batch: Batch) -> tuple[Array, ...]:
    transformed = transform(batch)
    return tuple(measure(transformed) for measure in measures)
