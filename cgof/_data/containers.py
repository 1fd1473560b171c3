"""Take the columns out of arrays, data frames and lists, without importing their libraries."""

import os
import sys
from collections.abc import Iterator, Mapping, Sequence, Set, ValuesView
from itertools import chain
from numbers import Number
from typing import Any, NamedTuple

import array_api_compat
import numpy as np

from cgof._arrays import Array, HostArray, namespace
from cgof._arrays.backend import to_host
from cgof._arrays.transfer import widest
from cgof._data.numbers import not_numbers

_DOUBLE = float(np.finfo(np.float64).eps)
_RESOLUTIONS = {"e": 2.0**-10, "f": 2.0**-23, "E": 2.0**-7}  # float16, float32, bfloat16
_FLOATS = {float, np.float64, np.float32}
_SCALARS = _FLOATS | {int, bool, type(None)}
AS_CHAINS = (
    "If it is (chains, draws, ...), stack the chains and label them: composite_test(x.reshape("
    "chains * draws, -1), model, serial=True, groups=np.repeat(np.arange(chains), draws))."
)
_WANTED = "(n,) for n observations, or (n, d) with one observation in each row"


class Table(NamedTuple):
    columns: list[HostArray]
    """At least one, none empty, of any type; they may be views of the input, and masked."""

    names: tuple[str, ...] | None
    one_axis: bool
    like: Array
    resolution: float


def native(data: Any) -> Any:
    """Return the container that a wrapper of Narwhals, or a batch of Arrow, stands for."""
    if type(data).__module__.startswith("narwhals") and hasattr(data, "to_native"):
        data = data.to_native()
    if is_a(data, "pyarrow", "RecordBatch"):
        return sys.modules["pyarrow"].Table.from_batches([data])
    return data


def unpack(data: Any) -> Table:
    data = data.compute() if is_a(data, "dask.array", "Array") else native(data)
    if isinstance(data, np.ndarray):
        return _from_numpy(data)
    if is_a(data, "pandas", "DataFrame", "Series", "Index"):
        return _from_pandas(data)
    if is_a(data, "polars", "DataFrame", "Series"):
        return _from_polars(data)
    if is_a(data, "pyarrow", "Table"):
        return _from_arrow(data)
    _refuse_other_objects(data)
    if holds_categories(data):
        raise not_numbers("categories", "the data")
    if array_api_compat.is_array_api_obj(data):
        return _from_library(data)
    if isinstance(data, Sequence):
        return _from_numpy(_stack(data))
    if hasattr(data, "__array__"):
        return _from_numpy(np.asanyarray(data))
    raise TypeError(
        f"data must be an array, a list or a data frame, not {type(data).__name__}. "
        "The data is the first argument, and the model the second."
    )


def is_a(value: Any, module: str, *classes: str) -> bool:
    # A library that nobody has imported cannot have made the value.
    library = sys.modules.get(module)
    return library is not None and any(
        isinstance(value, getattr(library, name, ())) for name in classes
    )


def holds_categories(column: Any) -> bool:
    """Tell whether a column of pandas or Arrow is typed as categories, whatever its levels are."""
    kind = column.type if is_a(column, "pyarrow", "Array", "ChunkedArray") else None
    return str(getattr(column, "dtype", kind)).startswith(("category", "dictionary"))


def _refuse_other_objects(data: Any) -> None:
    if data is None or isinstance(data, Number | np.bool_):
        raise TypeError(f"data is the single value {data!r}, but its shape must be {_WANTED}.")
    if is_a(data, "cgof", "Intervals") or is_a(data, "scipy.stats", "CensoredData"):
        raise TypeError(
            f"data is {type(data).__name__}, but exact values are needed here. Use "
            "composite_test, which fits and tests censored and binned data."
        )
    if isinstance(data, str | bytes | bytearray | os.PathLike):
        remedy = "Load the numbers first, for example with numpy.loadtxt or pandas.read_csv."
    elif is_a(data, "scipy.sparse", "sparray", "spmatrix"):
        remedy = "Make the sparse matrix dense with data.toarray()."
    elif isinstance(data, Mapping):
        remedy = "Pick one entry, or pass numpy.column_stack(list(data.values()))."
    elif isinstance(data, Set):
        remedy = "A set drops repeated values: pass a list of all the observations."
    elif isinstance(data, Iterator | ValuesView):
        remedy = "Pass list(data)."
    elif is_a(data, "polars", "LazyFrame"):
        remedy = "Pass data.collect()."
    elif is_a(data, "dask.dataframe", "DataFrame", "Series"):
        remedy = "Pass data.compute()."
    else:
        return
    raise TypeError(
        f"data must be an array, a list or a data frame, not {type(data).__name__}. {remedy}"
    )


def _check_axes(shape: tuple[int, ...]) -> None:
    if not shape:
        raise TypeError(f"data is a single value, of shape (), but its shape must be {_WANTED}.")
    if len(shape) > 2:
        raise ValueError(
            f"data has shape {shape}, but its shape must be {_WANTED}. "
            f"To make each observation one row, use data.reshape(len(data), -1). {AS_CHAINS}"
        )
    if 0 in shape:
        raise ValueError(
            f"data has no {'columns' if shape[0] else 'rows'}: its shape is {shape}, "
            f"but must be {_WANTED}."
        )


def _table(columns: list[HostArray], names: tuple[str, ...] | None, one_axis: bool) -> Table:
    # With mixed types the finest counts, lest a precise column be taken for a constant one.
    resolution = min(_RESOLUTIONS.get(column.dtype.char, _DOUBLE) for column in columns)
    like = np.empty(0, np.float64 if resolution == _DOUBLE else np.float32)
    return Table(columns, names, one_axis, like, resolution)


def _from_numpy(array: HostArray) -> Table:
    if type(array) is not np.ndarray:
        # Subclasses such as np.matrix index in their own way; only a mask is worth keeping.
        plain = np.asarray(array)
        masked = isinstance(array, np.ma.MaskedArray)
        array = np.ma.array(plain, mask=np.ma.getmask(array)) if masked else plain
    _check_axes(array.shape)
    if names := array.dtype.names:
        columns = [array[name] for name in names]
        if any(column.ndim != 1 for column in columns):
            raise ValueError(
                "A structured array must have one axis and one number in each field, "
                f"but data has shape {array.shape} and type {array.dtype}."
            )
        return _table(columns, names, one_axis=False)
    if array.dtype.kind == "O":
        array = _stack(array.tolist())
        _check_axes(array.shape)
    return _table([array] if array.ndim == 1 else list(array.T), None, array.ndim == 1)


def _from_library(array: Array) -> Table:
    table = _from_numpy(_fetch(array))
    xp = namespace(array)
    device = array_api_compat.device(array)
    if is_a(device, "jax.sharding", "Sharding"):
        device = min(device.device_set, key=lambda each: each.id)
    resolution = _DOUBLE
    if xp.isdtype(array.dtype, "real floating"):
        # The host copy may be wider than the original, as for bfloat16.
        resolution = float(xp.finfo(array.dtype).eps)
    single = xp.empty((0,), dtype=xp.float32, device=device)
    return table._replace(
        like=widest(single) if resolution == _DOUBLE else single, resolution=resolution
    )


def _fetch(array: Array) -> HostArray:
    if is_a(array, "jax.core", "Tracer"):
        raise TypeError(
            "data is a JAX tracer: the test functions cannot run under jit, grad or vmap. Call "
            "them outside, or compose a test from cgof.estimators and cgof.bootstraps, which can."
        )
    if is_a(array, "torch", "Tensor") and "sparse" in str(array.layout):
        raise TypeError("data is a sparse tensor. Make it dense with data.to_dense().")
    return to_host(array)


def _from_pandas(data: Any) -> Table:
    _check_axes(data.shape)
    one_axis = data.ndim == 1
    named = [(data.name, data)] if one_axis else list(data.items())
    columns = []
    for name, series in named:
        if holds_categories(series):
            raise not_numbers("categories", "the data" if name is None else f"column {name!r}")
        column = series.to_numpy()
        if series.dtype.kind in "iu" and column.dtype.kind == "f":
            # Missing values have forced floats, which may have merged large integers.
            column = series.to_numpy(dtype=object)
        columns.append(column)
    names = tuple(str(name) for name, _ in named)
    unnamed = data.name is None if one_axis else names == tuple(map(str, range(len(names))))
    return _table(columns, None if unnamed else names, one_axis)


def _from_polars(data: Any) -> Table:
    _check_axes(data.shape)
    one_axis = len(data.shape) == 1
    parts = [data] if one_axis else data.get_columns()
    columns = []
    for series in parts:
        if is_a(series.dtype, "polars", "Categorical", "Enum"):
            label = f"column {series.name!r}" if series.name else "the data"
            raise not_numbers("categories", label)
        # NumPy has no 128-bit integers, and no integers with nulls.
        too_wide = is_a(series.dtype, "polars", "Int128", "UInt128")
        nullable = series.dtype.is_integer() and series.null_count()
        if too_wide or nullable or series.dtype.is_nested():
            columns.append(np.fromiter(series.to_list(), dtype=object))
        else:
            columns.append(series.to_numpy())
    names = tuple(series.name for series in parts)
    return _table(columns, None if names == ("",) else names, one_axis)


def _from_arrow(data: Any) -> Table:
    _check_axes(data.shape)
    for name, column in zip(data.column_names, data.columns, strict=True):
        if holds_categories(column):
            raise not_numbers("categories", f"column {name!r}")
    return _table([np.asarray(column) for column in data.columns], tuple(data.column_names), False)


def _stack(items: Sequence[Any]) -> HostArray:
    """Make an array of nested sequences.

    `np.array` alone would turn numbers beside text into text, drop masks, round large integers
    and fail on tensors that require gradients.
    """
    types = set(map(type, items))
    if types <= _FLOATS:
        return np.array(items, dtype=np.float64)
    if types <= _SCALARS:
        return np.array(items, dtype=object)
    if not types <= {list, tuple}:
        items = [_to_python(item) for item in items]
    lengths = [len(item) if isinstance(item, list | tuple) else None for item in items]
    if len(set(lengths)) > 1:
        row = next(row for row, length in enumerate(lengths) if length != lengths[0])
        first, other = (
            "is a scalar" if lengths[i] is None else f"has length {lengths[i]}" for i in (0, row)
        )
        raise ValueError(
            f"The rows of data are ragged: row 0 {first}, but row {row} {other}. "
            "Give every row the same length, with NaN for a missing value."
        )
    if lengths[0] is None:
        return np.fromiter(items, dtype=object)
    try:
        cells = _stack(list(chain.from_iterable(items)))
    except ValueError:
        raise ValueError(
            f"The rows of data are ragged: some hold sequences. Its shape must be {_WANTED}."
        ) from None
    return cells.reshape(len(items), lengths[0], *cells.shape[1:])


def _to_python(item: Any) -> Any:
    """Turn an array or sequence into a list, and an array without axes into its value."""
    if isinstance(item, np.generic | Number | str | bytes):
        return item
    if isinstance(item, Sequence):
        return list(item)
    if not isinstance(item, np.ndarray) and array_api_compat.is_array_api_obj(item):
        item = _fetch(item)
    if not hasattr(item, "__array__"):
        return item
    array = np.asanyarray(item)
    if array.dtype.kind in "mM":
        # tolist would turn nanoseconds into integers.
        return list(array) if array.ndim else array[()]
    return array.tolist()
