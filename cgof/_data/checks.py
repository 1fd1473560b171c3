"""Whether data that has been read suits a model."""

from typing import Any

import numpy as np

from cgof._arrays import HostArray
from cgof._arrays.backend import to_host
from cgof._data.read import Data
from cgof._execution.printable import count

# Doubles may have been through long sums. A shorter type has few steps to spare.
_CONSTANT_ULPS = {2.0**-52: 32, 2.0**-23: 4}
_DEPENDENT_ULPS = 2
# Covers the error of the factorisation itself, and cancellation before the data came.
_DEPENDENT_FLOOR = 1e-12
_TALLY_NAMES = ("count", "counts", "freq", "frequency", "n", "len")


def check_shape(data: Data, *, model_name: str, dimension: int | None, min_rows: int) -> None:
    """Refuse the wrong number of columns, or too few rows."""
    n, d = data.n, data.values.shape[1]
    if dimension in (None, d) and n >= min_rows:
        return
    found = f"data has shape {(n,) if data.one_axis else (n, d)}"
    if data.n_omitted:
        found += f" after omitting {count(data.n_omitted, 'row')} with missing values"
    wanted = {None: "(n,) or (n, d)", 1: "(n,) or (n, 1)"}.get(dimension, f"(n, {dimension})")
    message = f"{found}, but {model_name} needs shape {wanted} with n >= {min_rows}."

    rows_given = n + data.n_omitted
    if dimension is None:
        # min_rows may have been worked out from d, so it says nothing of the transpose.
        transpose_fits = d > rows_given + 1
    else:
        transpose_fits = rows_given == dimension and d >= min_rows
    if transpose_fits and not data.one_axis:
        message += " Each row is one observation: if yours are the columns, transpose the data."
    elif dimension in (None, d):
        message += " Supply more observations."
    elif dimension is not None and d > dimension:
        message += f" Select {count(dimension, 'column')}, or use a model of dimension {d}."
        if data.columns and data.columns[-1].lower() in _TALLY_NAMES:
            message += f" If {data.label(d - 1)} counts the rows, pass it as frequencies."
    else:
        message += f" Use a model of dimension {d}, or give each observation {dimension} values."
    raise ValueError(message)


def check_support(
    data: Data,
    *,
    model_name: str,
    support: tuple[Any, Any],
    closed: bool,
    integers: bool,
    possible: tuple[float, ...] = (),
) -> None:
    """Refuse values that the model cannot produce. Missing values pass."""
    values = data.values
    low, high = (
        np.broadcast_to(to_host(end).astype(np.float64), values.shape[1:]) for end in support
    )
    outside = (values < low) | (values > high) if closed else (values <= low) | (values >= high)
    for end in possible:
        outside &= values != end
    if integers:
        outside |= np.floor(values) < values
    if not outside.any():
        return
    row, column = divmod(int(outside.argmax()), values.shape[1])
    left = "[" if closed and np.isfinite(low[column]) else "("
    right = "]" if closed and np.isfinite(high[column]) else ")"
    interval = f"{left}{_number(low[column])}, {_number(high[column])}{right}"
    total, value, advice = np.count_nonzero(outside), values[row, column], ""
    if value in (low[column], high[column]):
        advice = " If it was rounded to that end, give composite_test the step as resolution."
    if value == 0:
        advice += " If zeros have a probability of their own, use models.ZeroInflated."
    raise ValueError(
        f"The value {_number(value)} in row {data.input_row(row)} of "
        f"{data.label(column)} is outside the support of {model_name}, "
        f"{'the integers in ' if integers else ''}{interval}"
        f"{f' ({total} values are)' if total > 1 else ''}. The model cannot have produced "
        "this data: correct the values if they are errors, or choose a model that allows them."
        + advice
    )


def check_spread(data: Data, *, model_name: str, full_rank: bool) -> None:
    """Refuse a constant column and, with `full_rank`, one that the others determine."""
    n, d = data.values.shape
    for index, column in enumerate(data.values.T):
        low, high = float(column.min()), float(column.max())
        step = np.ldexp(data.resolution, np.frexp(max(-low, high))[1] - 1)
        if high - low <= _CONSTANT_ULPS.get(data.resolution, 1) * step:
            if low == high:
                cause = f"constant: every value is {_number(low)}"
            else:
                cause = f"constant up to rounding: it runs from {_number(low)} to {_number(high)}"
            remedy = "Drop that column" if d > 1 else "Check that it is the data you meant"
            if low != high:
                remedy += ", or subtract the offset in a more precise type"
            raise ValueError(
                f"{model_name} needs values that vary, but {data.label(index)} is {cause}. "
                f"{remedy}."
            )
    if full_rank and n > d > 1 and (dependence := _first_dependence(data)):
        index, others = dependence
        same = len(others) == 1 and np.array_equal(data.values[:, index], data.values[:, others[0]])
        relation = "repeats" if same else "is, up to rounding, an affine function of"
        raise ValueError(
            f"{model_name} needs data that varies in all {d} dimensions, but {data.label(index)} "
            f"{relation} {' and '.join(map(data.label, others))}. Drop one of these columns."
        )


def _first_dependence(data: Data) -> tuple[int, list[int]] | None:
    """Find the first column that earlier ones determine, and those that take part."""
    design, rounding = _balanced(data)
    triangle = np.asarray(np.linalg.qr(design, mode="r"))
    spreads = np.linalg.norm(triangle[1:], axis=0)
    for index in range(2, design.shape[1]):
        residual = abs(triangle[index, index])
        # In half precision, rounding can be as large as the spread of an unrelated column.
        if residual > 0.1 * spreads[index]:
            continue
        weights = np.abs(np.linalg.solve(triangle[:index, :index], triangle[:index, index]))
        tolerance = rounding[index] + weights @ rounding[:index]
        if residual <= tolerance:
            shares = (weights * spreads[:index])[1:]
            return index - 1, np.flatnonzero(shares >= min(tolerance, shares.max())).tolist()
    return None


def _balanced(data: Data) -> tuple[HostArray, HostArray]:
    """Return ones beside the standardised columns, and the rounding error of each as a norm.

    Scaling rows and columns keeps the rank. It stops one far row from dwarfing the rest, which
    would make all columns look alike.
    """
    n, d = data.values.shape
    design = np.ones((n, d + 1), order="F")
    magnitudes = np.zeros_like(design)
    for index, column in enumerate(data.values.T, start=1):
        # A power of two rules out overflow and adds no rounding.
        column = np.ldexp(column, -np.frexp(np.abs(column).max())[1])
        centre = np.median(column)
        distances = np.abs(column - centre)
        # Ties with the centre, exact or up to rounding, say nothing of the scale.
        scale = max(np.median(distances[distances > data.resolution * abs(centre)]), 1e-300)
        design[:, index] = (column - centre) / scale
        magnitudes[:, index] = np.abs(column) / scale
    row_sizes = np.abs(design).max(axis=1, keepdims=True)
    design /= row_sizes
    rounding = _DEPENDENT_ULPS * data.resolution * np.linalg.norm(magnitudes / row_sizes, axis=0)
    return design, rounding + _DEPENDENT_FLOOR * np.linalg.norm(design, axis=0)


def tie_warning(data: Data, atoms: tuple[float, ...] = ()) -> str | None:
    """Return a warning if ties alone could make a continuous model fail.

    Ties add about n times the probability that two values tie to the statistic, in units of its
    mean under the null. Rounding is the exception: a grid point only gathers the mass around it,
    which a kernel cannot see until single points are heavy.
    """
    n = len(data.values)
    runs = data.runs
    for index, column in enumerate(data.values.T):
        if runs and runs.serial:  # A Markov chain often stays where it is.
            column = column[runs.order][np.diff(column[runs.order], prepend=np.nan) != 0]
        distinct, counts = np.unique(column, return_counts=True)
        counts[np.isin(distinct, atoms)] = 1
        excess = counts * (counts - 1.0) / (n - 1)
        if excess.max() > 1 or (excess.sum() >= 2 and not _on_grid(distinct)):
            remedy = "use composite_test, which allows for that"
            return many_ties(data.label(index), n, distinct, counts, remedy)
    return None


def many_ties(where: str, n: int, distinct: HostArray, counts: HostArray, if_rounded: str) -> str:
    return (
        f"There are many ties in {where}: {n:,} rows hold "
        f"{count(len(distinct), 'distinct value')}, and {distinct[counts.argmax()]:.10g} occurs "
        f"{counts.max():,} times. A continuous model never ties, so this alone may reject it. If "
        f"the values were rounded, {if_rounded}. For a mass at zero, use models.ZeroInflated. "
        "Otherwise remove duplicated records, or use a discrete model."
    )


def _on_grid(distinct: HostArray) -> bool:
    # Most gaps on a grid are one step. For random gaps this ratio is about 2.4.
    quartile, median = np.quantile(np.diff(distinct / 4), [0.25, 0.5])
    return bool(median <= 1.1 * quartile)


def _number(value: float) -> str:
    return repr(float(value)).removesuffix(".0")
