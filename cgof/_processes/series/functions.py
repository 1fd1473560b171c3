"""The functions of a `Process`, called on host arrays whatever library they are written in."""

import math
from collections.abc import Callable, Iterator
from contextlib import suppress
from dataclasses import dataclass
from functools import partial
from numbers import Real
from typing import Any

import numpy as np

from cgof._arrays import Array, HostArray, Params, is_array
from cgof._arrays.backend import to_host
from cgof._arrays.transfer import convert, empty_like, float_like
from cgof._data.containers import is_a
from cgof._data.read import Data
from cgof._data.series import FEWEST_RESIDUALS
from cgof.models._prepare.calls import ShapeError, candidates
from cgof.models._series.process import Process
from cgof.models._tree import leaves_of


@dataclass(frozen=True)
class Functions:
    process: Process
    values: HostArray
    """The data, `(n, d)`: as integers, if the functions are to have those."""
    container: Callable[[HostArray], Any]
    """Makes such values into a data set as the functions take it, which they may overwrite."""

    def sample(self, params: Any, rng: np.random.Generator) -> HostArray:
        return self.checked(self.call("sample", params, rng, len(self.values)))

    def checked(self, drawn: Any) -> HostArray:
        values, (n, d) = _columns("sample", drawn), self.values.shape
        if values.shape != (n, d):
            raise ShapeError(
                f"The model's sample returned shape {tuple(np.shape(drawn))}, but it must return "
                f"one data set shaped like the data, {(n, d) if d > 1 else (n,)}."
            )
        return _finite("sample", values, "Check that it can draw at the estimates.")

    def estimate(self, values: HostArray) -> tuple[Any, HostArray]:
        """Return the parameters, and all the numbers in them."""
        if self.process.estimate is None:
            return {}, np.zeros(0)
        if (params := self.call("estimate", self.container(values))) is None:
            raise ShapeError("The model's estimate returned None. It must return the parameters.")
        numbers = np.concatenate([[], *numbers_in(params).values()], axis=None)
        if math.isfinite(sum(numbers.tolist())):
            return params, numbers
        if np.isnan(numbers).any():
            raise ValueError("The model's estimate returned NaN. It must return numbers.")
        return params, np.where(np.isinf(numbers), 0.0, numbers)

    def residuals(self, params: Any, values: HostArray) -> HostArray:
        if self.process.residuals is None:
            return values
        output = self.call("residuals", params, self.container(values))
        found = _columns("residuals", output)
        if not FEWEST_RESIDUALS <= len(found) <= len(values) or not found.size:
            raise ShapeError(
                f"The model's residuals returned shape {tuple(np.shape(output))}, but it must "
                f"return from {FEWEST_RESIDUALS} to {len(values)} rows, one for each time."
            )
        return _finite("residuals", found, "Leave out any first rows that have no residual.")

    def call(self, name: str, *arguments: Any) -> Any:
        try:
            return getattr(self.process, name)(*arguments)
        except Exception as error:  # The user's code may raise anything.
            raise ValueError(f"The model's {name} raised {error!r:.300}.") from error

    def first_calls(self) -> Any:
        """Fit the data, and return a draw from that fit as it came."""
        params, _ = self.estimate(self.values)
        self.residuals(params, self.values)
        return self.call("sample", params, np.random.default_rng(0), len(self.values))


def functions_for(process: Process, table: Data, given: Any) -> Functions:
    """Find how to hand data sets over: as `sample` returns them, if the other functions take that.

    The data and its replicates must come alike, or one line of code could mean two things: pandas
    aligns `x[1:] * x[:-1]` by label, and `zeros_like(x)` may hold only integers.
    """
    errors = []
    for functions in _ways(process, table, given):
        try:
            drawn = functions.first_calls()
        except ValueError as error:
            errors.append(error)
            continue
        are_integers = functions.checked(drawn).dtype.kind != "f" and _are_whole(table)
        values = table.values.astype(to_host(drawn).dtype if are_integers else float)
        if is_a(drawn, "pandas", "Series", "DataFrame"):
            container = partial(_as_pandas, drawn)
        else:
            container = partial(_as_array, empty_like(float_like(drawn)), np.ndim(drawn) == 1)
        with suppress(ValueError):
            (as_drawn := Functions(process, values, container)).first_calls()
            return as_drawn
        return functions
    # A failure that is no exception of the user's came with a type that the functions do take.
    raise min(errors, key=lambda error: error.__cause__ is not None)


def numbers_in(params: Any) -> Params:
    """Return the numbers in a tree by their paths. Of a fitted object, take the attributes."""
    if isinstance(params, dict) and all(isinstance(each, float) for each in params.values()):
        return params  # Walking a tree would cost a tenth of a quick replicate.
    found = {}
    for path, leaf in leaves_of(params).items():
        if isinstance(leaf, Real | list) or is_array(leaf) or hasattr(leaf, "__array__"):
            found[path] = to_host(leaf)
        elif leaf is params:
            items = getattr(leaf, "__dict__", {}).items()
            found = {k: to_host(v) for k, v in items if isinstance(v, float) or is_array(v)}
    return {path: each for path, each in found.items() if each.dtype.kind in "biuf"}


def _ways(process: Process, table: Data, given: Any) -> Iterator[Functions]:
    versions = [table.values, *[table.values.astype(int)] * _are_whole(table)]
    for like in candidates(table.like, process, host_first=False):
        for values in versions:
            for one_axis in dict.fromkeys([table.one_axis, values.shape[1] == 1]):
                yield Functions(process, values, partial(_as_array, like, one_axis))
            if is_a(given, "pandas", "Series", "DataFrame"):
                rows = slice(None) if table.kept_rows is None else table.kept_rows
                yield Functions(process, values, partial(_as_pandas, given.iloc[rows]))


def _are_whole(table: Data) -> bool:
    return not (table.values % 1).any()


def _as_array(like: Array, one_axis: bool, values: HostArray) -> Array:
    copy = np.array(values[:, 0] if one_axis else values)
    return copy if isinstance(like, np.ndarray) else convert(copy, like)


def _as_pandas(example: Any, values: HostArray) -> Any:
    if example.ndim == 1:
        return type(example)(values[:, 0], example.index, name=example.name, copy=True)
    return type(example)(values, example.index, example.columns, copy=True)


def _columns(name: str, output: Any) -> HostArray:
    try:  # This runs twice for each replicate, so it is written for speed.
        values = output if type(output) is np.ndarray else to_host(output)
    except (ValueError, TypeError):
        values = np.array(None)
    if values.dtype.kind in "biuf" and values.ndim in (1, 2):
        return (values[:, None] if values.ndim == 1 else values).copy()
    found = f"shape {tuple(output.shape)}" if hasattr(output, "shape") else f"{output!r:.60}"
    raise ShapeError(
        f"The model's {name} returned {found}, but it must return real numbers, of shape (n,) or "
        "(n, d), with one row for each time."
    )


def _finite(name: str, values: HostArray, remedy: str) -> HostArray:
    if not (good := np.isfinite(values)).all():
        raise ValueError(
            f"The model's {name} returned {'NaN' if np.isnan(values).any() else 'infinity'}, first "
            f"in row {good.all(axis=1).argmin()}. {remedy}"
        )
    return values
