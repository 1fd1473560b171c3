"""Data on a sphere, a simplex or a finite set: check a declared one, or notice another."""

from dataclasses import replace

import numpy as np

from cgof._arrays import HostArray, epsilon
from cgof._data.read import Data
from cgof.models._prepare.prepared import Traits
from cgof.models._spaces import FiniteSupport

FAMILIES = {"sphere": "VonMisesFisher", "simplex": "Dirichlet"}
_MOST_ROWS = 10_000
_MOST_DECIMALS = 6
_FEW_VALUES = 5


def on_support(table: Data, model: Traits) -> Data:
    """Refuse rows that are off the support by more than rounding, and put the rest on it."""
    support, x = model.support, table.values
    if isinstance(support, FiniteSupport):
        if not (inside := support.contains(x)).all():
            row, column = np.argwhere(~inside)[0]
            raise ValueError(
                f"The value {x[row, column]:.8g} in row {table.input_row(row)} of "
                f"{table.label(column)} is none of the values of {model.name}, "
                f"{support.values.tolist()}. Recode the data, or correct values=."
            )
        return replace(table, values=support.project(x))
    if x.shape[1] < 2:
        raise ValueError(
            f"A point on a {support.kind} has two or more columns, and the data has one. For "
            "angles, stack their cosines and sines; for one share p, stack p and 1 - p."
        )
    if support.kind == "simplex" and (x <= 0).any():
        row, column = np.argwhere(x <= 0)[0]
        raise ValueError(
            f"Row {table.input_row(row)} has the share {x[row, column]:.8g} in "
            f"{table.label(column)}, but {model.name} needs positive shares. Merge rare parts, or "
            "replace each zero by a value below the detection limit."
        )
    sizes, off = _sizes_and_misses(table, support.kind)
    if off.any() and support.kind == "simplex" and (total := total_of_parts(table)):
        raise ValueError(
            f"Every row sums to {total:g}, but {model.name} describes shares that sum to 1. Divide "
            f"the data by {total:g}."
        )
    if off.any():
        size, divisor = ("length", "length") if support.kind == "sphere" else ("the sum", "sum")
        raise ValueError(
            f"Row {table.input_row(int(off.argmax()))} has {size} {sizes[off.argmax()]:.8g}, but "
            f"{model.name} lives on the {support.kind}, where that is 1 ({off.sum():,} of "
            f"{len(x):,} rows are off it). Correct the row, or divide each by its {divisor}."
        )
    return replace(table, values=support.project(x))


def surface_of(table: Data) -> str | None:
    """Name the surface on which every row lies. Rows of whole numbers are indicators instead."""
    x = table.values
    if x.shape[1] == 1 or np.all(x == np.round(x)):
        return None
    kinds = FAMILIES if x.min() >= 0 else ["sphere"]
    return next((kind for kind in kinds if not _sizes_and_misses(table, kind)[1].any()), None)


def total_of_parts(table: Data) -> float | None:
    """Return what every row sums to, if the columns are parts of a whole, as percentages are."""
    x = table.values
    total = float(f"{np.median(x[:_MOST_ROWS].sum(axis=1)):.3g}")
    if x.shape[1] == 1 or x.min() < 0 or total in (0, 1) or np.ptp(x, axis=0).max() < 0.02 * total:
        return None
    slack = x.shape[1] * _error_of_rounding(table, total)
    # Whole percentages may miss their total, but other whole numbers are counts.
    slack = slack if total == 100 else min(slack, 1e-3 * total)
    return total if np.abs(x.sum(axis=1) - total).max() <= slack else None


def undeclared_support(table: Data, model: Traits) -> str | None:
    """Say if the data lies on a set that the model knows nothing of, and so must reject it."""
    x = table.values
    if model.support.kind != "box" or model.discrete or table.ends is not None:
        return None
    start = f"The rejection may come from this alone: {model.name} is a density on the whole space"
    whole, values = np.all(x == np.round(x)), np.unique(x[:_MOST_ROWS])
    if kind := surface_of(table):
        fact = "has length 1" if kind == "sphere" else "has shares that sum to 1"
        remedy = f'Give the Model support="{kind}", or try models.{FAMILIES[kind]}().'
        return f"{start}, but every row {fact}. {remedy}"
    if total := total_of_parts(table):
        remedy = f"Divide the data by {total:g}, and try models.Dirichlet()."
        return f"{start}, but every row sums to {total:g}. {remedy}"
    # Rounded measurements are common, so a textbook family or a wide column is not in doubt.
    if not (whole and model.is_users_density) or (x.shape[1] == 1 and not 0 <= x.min() <= 1):
        return None
    few = x.shape[1] > 1 and len(values) <= _FEW_VALUES
    argument = f"values={values.astype(int).tolist()}" if few else "discrete=True"
    return (
        f"{start}, but the data is all whole numbers. If those are not rounded measurements, give "
        f"the Model {argument}."
    )


def _sizes_and_misses(table: Data, kind: str) -> tuple[HostArray, HostArray]:
    """Return each row's length or sum, and flag those that rounding cannot take to 1."""
    x, error = table.values, _error_of_rounding(table)
    if kind == "sphere":
        sizes, slack = np.linalg.norm(x, axis=1), np.sqrt(x.shape[1]) * error
    else:
        sizes, slack = x.sum(axis=1), x.shape[1] * error
    return sizes, np.abs(sizes - 1) > slack


def _error_of_rounding(table: Data, size: float = 1) -> float:
    """Return how far a value of up to this size may be off, by its last decimal place."""
    x = table.values
    precision = size * max(epsilon(table.like), table.resolution)
    some = x[:: 1 + len(x) // _MOST_ROWS]
    for step in 10.0 ** -np.arange(size == 1, _MOST_DECIMALS + 1):
        # A few faulty rows must not hide how the rest were rounded.
        if (
            np.quantile(np.abs(some / step - np.round(some / step)), 0.9)
            < 1e-6 + 4 * precision / step
        ):
            break
    return float(step / 2 + 4 * precision)
