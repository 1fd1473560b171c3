"""Pose a distribution's problem: the data as it was read, and the model prepared for it."""

from collections.abc import Iterator
from contextlib import contextmanager
from dataclasses import dataclass, replace
from typing import Any

import numpy as np

from cgof._arrays import Array, HostArray, epsilon, namespace
from cgof._arrays.backend import full_precision_in, imported_libraries, library_of
from cgof._arrays.linear import invert_lower, scatter_factor
from cgof._arrays.summaries import median, robust_spread
from cgof._arrays.transfer import narrowest, on_accelerator
from cgof._data.checks import check_shape, check_spread, check_support, tie_warning
from cgof._data.columns import Columns, read_columns
from cgof._data.intervals import read_observations
from cgof._data.read import Data, MissingValues, read_data
from cgof._data.read_column import read_column
from cgof._data.reading import Reading
from cgof._data.resolution import Rounding
from cgof._engine.parts import Setting
from cgof._execution.limits import FEWER_PARAMETERS, check_gram_memory, check_magnitude
from cgof._execution.streams import read_rng
from cgof._execution.work import check_work
from cgof._fitting.estimate import check_estimator, minimises_distance
from cgof._fitting.task import Task
from cgof._problems.ends import ends_with_density
from cgof._problems.kernel_choice import kernel_type, read_kernels
from cgof._problems.surfaces import on_support, undeclared_support
from cgof.kernels._base import Kernel
from cgof.kernels._function import has_function
from cgof.models._adapters.as_model import as_distribution
from cgof.models._arguments import describe
from cgof.models._model import Model
from cgof.models._parts import visible
from cgof.models._prepare.calls import first_refusal, noting_refusals
from cgof.models._prepare.data_functions import DataFunction
from cgof.models._prepare.differences import of_differences
from cgof.models._prepare.prepare import prepare
from cgof.models._prepare.prepared import Traits
from cgof.models._prepare.tried import Tried
from cgof.models._prepare.uncompiled import uncompiled
from cgof.models._rows import read_beside, repeated
from cgof.models._sampling import Sampler

_FEWEST_OTHERS = 20
_CHEAP_TO_REPEAT = 100_000


@dataclass(frozen=True, kw_only=True)
class Problem(Task):
    data: Data
    family: Model
    """The model as the user gave it."""
    kernels: tuple[Kernel, ...]
    estimator: Any
    kernel_like: Array
    """An empty array of the type in which the kernel's sums are taken."""
    only_formulas: bool
    """Whether no function of the user's takes part."""
    reading: Reading | None = None
    """How the rows were observed, where they are to be tested by their normal scores."""
    columns: Columns | None = None
    """How each column was rounded, where they are to be tested as points."""

    @property
    def has_user_model(self) -> bool:
        """Whether the family calls functions of the user's."""
        return Traits(self.family).has_user_functions

    @property
    def doubts(self) -> tuple[str, ...]:
        """Warnings that are due only after a rejection."""
        reading = self.reading or self.columns
        return self.data.doubts + (reading.doubts if reading else ())

    @property
    def rows_are_alike(self) -> bool:
        """Whether all rows have one distribution."""
        return not self.model.by_row

    @property
    def setting(self) -> Setting:
        return Setting(
            name=self.model.name,
            n=self.n,
            rng=self.rng,
            device=self.device,
            like=self.data.like,
            libraries=_libraries(self.data, self.only_formulas),
            has_user_model=self.has_user_model,
            only_formulas=self.only_formulas,
        )

    def not_finite(self, theta: HostArray) -> ValueError:
        params = describe(visible(self.params_at(theta)))
        return ValueError(
            f"The discrepancy between the data and {self.model.name} is not finite at {params}. "
            "Check that the model and the kernel are finite at every observation; if the data has "
            f"extreme values, use float64.{first_refusal()}"
        )

    def check_rows_alike(self) -> None:
        if self.model.by_row:
            raise ValueError(
                f"{self.model.name} has a different {self.model.by_row[0]} for each row, but "
                "the MMD needs one distribution for all. Use composite_test, or "
                "estimators.maximum_likelihood for the fit alone."
            )

    def sampler_at(self, theta: HostArray) -> Sampler:
        return self.model.sampler(self.params_at(theta))

    def full_precision(self) -> Any:
        return _full_precision(self.data, self.only_formulas)

    def coarsest_step(self) -> float:
        """Return the longest side of a cell of the rounding, on the scale of whitened data."""
        if self.columns is None or self.columns.cells is None or self.n <= self.d:
            return 0.0
        whitener = invert_lower(scatter_factor(self.x - self.x.mean(axis=0)))
        return float(np.nan_to_num(np.linalg.norm(whitener, axis=0) * self.columns.steps).max())

    def ties(self) -> list[str]:
        if self.columns is not None and self.data.dependence is None:
            return list(self.columns.warnings)
        message = None if self.model.discrete else tie_warning(self.data, self.model.atoms)
        return [message] if message else []

    def undeclared_support(self) -> str | None:
        return undeclared_support(self.data, Traits(self.family))

    def few_values(self) -> bool:
        """Tell whether nearly all counts lie on so few values that the fit can match each.

        The misfit then rests on values that were seldom or never seen, and flipping the signs of
        the observations cannot imitate it.
        """
        if not self.model.discrete:
            return False
        values = self.data.values
        counts = np.unique(values, return_counts=True, axis=0 if self.d > 1 else None)[1]
        return bool(np.sort(counts)[: -(self.p + 1)].sum() < _FEWEST_OTHERS)

    def flattened_by_outliers(self) -> bool:
        """Tell whether whitening would press most rows into a plane, as far as floats can see.

        Landmarks in that plane cannot see across it, so only the Stein moments find the misfit.
        """
        if self.d == 1 or self.model.score is None:
            return False
        z = self.model.support.to_real_line(self.x)
        rows = z[:: max(1, self.n // 1000)]
        usual = robust_spread(rows - median(rows, -2), -2).ravel()
        spreads = np.array([column.std() for column in z.T])
        return bool(np.any(spreads > usual * epsilon(self.data.like) ** (-1 / 3)))


@contextmanager
def pose(
    data: Any,
    model: object,
    discrepancy: str | None,
    *,
    kernel: Any = None,
    estimator: Any = None,
    nan_policy: str,
    rng: Any,
    rounding: Rounding | None = None,
    function_like: Array | None = None,
) -> Iterator[Problem]:
    """Yield the problem, in a scope that keeps its arithmetic at full precision.

    A `discrepancy` of None is the KSD where the model has a score, and else the MMD. Only with a
    `rounding` may the data be rounded or intervals; `x` then holds a possible value of each row.
    `function_like` is the array type of any other function of the user's that will take part.
    """
    family, generator = as_distribution(model), read_rng(rng)
    table, read = data, read_observations if rounding else read_data
    if not isinstance(table, Data):
        table, family = read_beside(read, data, family, nan_policy)
    if rounding and not _takes_frequencies(table, Traits(family), rounding):
        table, family = repeated(table, family, f"the test of {family.name}")
    traits = Traits(family)
    kernels = read_kernels(kernel)
    check_estimator(estimator)
    estimator = "mle" if estimator is None and traits.fits_itself else estimator
    reading, columns, points = _check_suits(table, traits, rounding, minimises_distance(estimator))
    x = traits.support.clip(points.values) if traits.has_score else points.values

    only_formulas = function_like is None and not (
        traits.has_user_functions or callable(estimator) or any(map(has_function, kernels))
    )
    with _full_precision(table, only_formulas), noting_refusals():
        kernel_like = kernel_type(kernels, x, table.like) if kernels else function_like
        simulates = discrepancy == "mmd" or not (traits.has_score or reading)
        # The paper's tests stay in the data's library, so that one can be checked by another.
        is_free = rounding and function_like is None
        working, like = uncompiled(family, table.like, x.size) if is_free else (family, table.like)
        trials = Tried(table.one_axis, like, kernel_like, simulates)
        ready = prepare(working, guide_for(traits, reading, x), trials)
        if reading is not None and reading.coarsening.blur:
            ready = of_differences(ready, reading.coarsening.blur)
        coordinates = ready.coordinates
        if reading is not None and reading.off_the_ends() is not reading:
            _check_support(points, traits, ends_with_density(ready, reading))
        check_shape(
            table,
            model_name=f"{family.name}, with {coordinates.size} free parameters,",
            dimension=None,
            min_rows=coordinates.size // x.shape[1] + 1,
        )
        if callable(estimator):
            shapes = coordinates.layout.shapes
            estimator = DataFunction(
                estimator, "the estimator", family, table.like, table.one_axis, shapes
            )
        yield Problem(
            x=x,
            frequencies=table.frequencies,
            model=ready,
            rng=generator,
            data=table,
            family=family,
            kernels=kernels,
            estimator=estimator,
            kernel_like=_kernel_like(table.like, ready.like)
            if kernel_like is None
            else kernel_like,
            only_formulas=only_formulas,
            reading=reading,
            columns=columns,
        )


def _takes_frequencies(table: Data, model: Traits, rounding: Rounding) -> bool:
    """Tell whether a table can be tested as it stands, at a cost that follows its rows."""
    if table.frequencies is None or table.has_missing:
        return True
    if table.values.shape[1] > 1 or not model.has_cdf or model.by_row or table.dependence:
        return False
    if model.discrete or table.n > max(_CHEAP_TO_REPEAT, 10 * table.n_rows):
        return True
    # Exact values go to the model's own estimate, which knows nothing of frequencies.
    return not read_column(table, model.line, rounding).is_exact


def guide_for(model: Traits, reading: Reading | None, x: HostArray) -> HostArray:
    """Return the `(rows, d)` values from which the model's own rules find a start."""
    if reading is None or model.by_row:
        return x
    reading = reading.off_the_ends()
    if reading.is_exact and not model.discrete and reading.frequencies is None:
        return reading.low[:, None]
    guide = reading.guide(model.moving_ends)[:, None]
    return model.inside_support(guide)


def _check_suits(
    table: Data, model: Traits, rounding: Rounding | None, needs_gram: bool
) -> tuple[Reading | None, Columns | None, Data]:
    d = table.values.shape[1]
    needs, name = model.requirements(d), model.name
    check_shape(table, model_name=name, dimension=needs.dimension, min_rows=max(2, needs.min_rows))
    if needs_gram or not model.normalized:
        check_gram_memory(needs.size)
    check_work(needs.work * len(table.values), f"One fit of {name}", FEWER_PARAMETERS)
    if table.has_missing:
        raise MissingValues(table, name)
    reading = columns = None
    if rounding and d == 1 and model.has_cdf:
        reading = read_column(table, model.line, rounding)
    elif model.by_row and model.line.row_limits:
        raise ValueError(
            f"{name} has limits that differ by row, which a kernel's discrepancy cannot allow for. "
            "Use composite_test, whose result also has the fitted parameters."
        )
    elif table.ends is not None:
        raise ValueError(
            f"Intervals need the model's CDF, and {name} has neither that nor a density from "
            "which to derive it. Give the Model a log_cdf or a log_density."
        )
    elif model.support.kind != "box":
        table = on_support(table, model)
    elif rounding and model.is_continuous:
        columns = read_columns(table, model.support, rounding)
    points = table if columns is None else columns.points
    points = points if reading is None else replace(table, values=reading.points(table, name))
    # Whether a row may lie on an end of the support is known only once the model is prepared.
    undecided = reading is not None and reading.off_the_ends() is not reading
    _check_support(points, model, reading.line[:2] if reading and undecided else ())
    # A simulator's paths may all start at zero, and its images may have blank corners.
    if needs.spread and not (model.is_simulator and np.ptp(table.values, axis=0).any() and d > 1):
        check_spread(table, model_name=name, full_rank=needs.full_rank)
    check_magnitude(table.values, epsilon(table.like))
    return reading, columns, points


def _check_support(points: Data, model: Traits, ends: tuple[float, ...]) -> None:
    """Refuse the values that the model cannot produce. Those on one of the `ends` pass."""
    needs = model.requirements(points.values.shape[1])
    if needs.support is not None or needs.integers:
        check_support(
            points,
            model_name=model.name,
            support=needs.support or (-np.inf, np.inf),
            closed=needs.closed,
            integers=needs.integers,
            possible=needs.possible + ends,
        )


def _kernel_like(data_like: Array, working: Array) -> Array:
    """The kernel's sums keep the data's float type, and its accelerator if it has one."""
    if library_of(data_like) == library_of(working) or (
        namespace(working) is np and on_accelerator(data_like)
    ):
        return data_like
    return working if epsilon(data_like) < 1e-10 else narrowest(working)


def _libraries(data: Data, only_formulas: bool) -> set[str]:
    """List the libraries that may take part. A user's function may be written in any."""
    return {library_of(data.like), *([] if only_formulas else imported_libraries())}


def _full_precision(data: Data, only_formulas: bool) -> Any:
    # A user's function is written for the float type that is its library's default.
    return full_precision_in(_libraries(data, only_formulas), widen=only_formulas)
