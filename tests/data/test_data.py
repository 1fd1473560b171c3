import datetime
from collections import deque
from decimal import Decimal
from fractions import Fraction
from pathlib import Path

import array_api_compat
import numpy as np
import pytest
import scipy.sparse
from numpy.testing import assert_array_equal

from cgof._data.read import read_data

COLUMN = [[1.0], [2.0], [3.0]]
ROWS = [[1.0, 2.0], [3.0, 4.0], [5.0, 7.0]]


def test_an_array_sets_library_device_and_type(asarray, dtype):
    array = asarray(ROWS)
    data = read_data(array)
    assert_array_equal(data.values, np.array(ROWS), strict=True)
    assert (type(data.like), data.like.dtype, data.like.shape) == (type(array), array.dtype, (0,))
    assert array_api_compat.device(data.like) == array_api_compat.device(array)
    assert data.resolution == np.finfo(dtype).eps
    assert (data.one_axis, data.columns, data.n_omitted) == (False, None, 0)
    data.values[:] = 0
    assert float(array[0, 0]) == 1


@pytest.mark.parametrize("kind", ["bool", "uint8", "int32", "int64"])
def test_integers_become_double(xp, device, kind):
    data = read_data(xp.asarray(np.array([1, 0], dtype=kind), device=device))
    assert_array_equal(data.values, [[1], [0]])
    assert data.like.dtype == xp.float64
    assert data.resolution == 2**-52


def test_lists_of_arrays_give_numpy(asarray):
    assert_array_equal(read_data([asarray(row) for row in ROWS]).values, ROWS)
    data = read_data([[asarray(value) for value in row] for row in ROWS])
    assert_array_equal(data.values, ROWS)
    assert isinstance(data.like, np.ndarray)


@pytest.mark.parametrize(
    "given",
    [
        [1, 2.0, 3],
        (1.0, 2.0, 3.0),
        range(1, 4),
        deque([1, 2, 3]),
        [np.True_, Decimal(2), Fraction(3)],
        np.array([1, 2, 3], dtype=object),
        np.array([1, 2, 3], dtype=">f8"),
        np.array([1, 2, 3], dtype=np.longdouble),
        np.array([3.0, 0, 2, 0, 1])[::-2],
        np.broadcast_to([1.0, 2.0, 3.0], (3,)),
        np.ma.array([1, 2, 3]),
    ],
)
def test_containers_with_one_axis(given):
    data = read_data(given)
    assert_array_equal(data.values, np.array(COLUMN), strict=True)
    assert data.one_axis and data.values.flags.writeable
    assert (data.like.dtype, data.resolution, data.label(0)) == (np.float64, 2**-52, "the data")


@pytest.mark.filterwarnings("ignore::PendingDeprecationWarning")
@pytest.mark.parametrize("convert", [list, np.asfortranarray, np.matrix, np.ma.array])
@pytest.mark.parametrize("rows", [ROWS, COLUMN])
def test_containers_with_two_axes(convert, rows):
    data = read_data(convert(rows))
    assert_array_equal(data.values, rows)
    assert type(data.values) is np.ndarray and data.values.flags.c_contiguous
    assert not data.one_axis


def test_structured_arrays_are_tables():
    table = np.array([(1, 2), (3, 4), (5, 7)], dtype=[("age", "i4"), ("height", "f4")])
    data = read_data(table)
    assert_array_equal(data.values, ROWS)
    assert data.label(1) == "column 'height'"
    with pytest.raises(ValueError, match="row 1 of column 'age'"):
        read_data(np.ma.array(table, mask=[(0, 0), (1, 0), (0, 0)]))


@pytest.mark.library("numpy", "jax", "torch")
def test_half_precision_becomes_single(xp):
    for name, resolution in [("float16", 2**-10), ("bfloat16", 2**-7)]:
        if hasattr(xp, name):
            data = read_data(xp.asarray(COLUMN, dtype=getattr(xp, name)))
            assert_array_equal(data.values, COLUMN)
            assert (data.like.dtype, data.resolution) == (xp.float32, resolution)


@pytest.mark.library("torch")
def test_tensors_with_gradients_or_sparse():
    import torch

    tensor = torch.tensor(ROWS, requires_grad=True)
    assert not read_data(tensor).like.requires_grad
    assert_array_equal(read_data(list(tensor[:, 0])).values, [[1], [3], [5]])
    with pytest.raises(TypeError, match="to_dense"):
        read_data(tensor.detach().to_sparse())


@pytest.mark.library("jax")
def test_jax_tracers_and_single_precision():
    import jax

    for function in (read_data, lambda x: read_data(list(x))):
        with pytest.raises(TypeError, match=r"under jit.*cgof.estimators and cgof.bootstraps"):
            jax.jit(function)(np.ones(3))
    with jax.enable_x64(False):
        assert read_data(jax.numpy.arange(3)).like.dtype == np.float32


@pytest.mark.parametrize("library", ["pandas", "polars"])
def test_data_frames(library):
    frames = pytest.importorskip(library)
    frame = frames.DataFrame({"age": [1, 3, 5], "height": [2.0, 4.0, 7.0]})
    data = read_data(frame)
    assert_array_equal(data.values, ROWS)
    assert (data.columns, data.one_axis) == (("age", "height"), False)
    series = read_data(frame["age"])
    assert (series.columns, series.one_axis) == (("age",), True)
    assert read_data(frames.Series([1.0, 2.0])).columns is None
    for cell, cause in [
        ("1.5", "text"),
        (datetime.datetime(2020, 1, 1), "dates"),
        (datetime.timedelta(1), "durations"),
        ([1, 2], "type list"),
    ]:
        with pytest.raises(ValueError, match=f"{cause}.* column 'b'"):
            read_data(frames.DataFrame({"a": [1.0], "b": [cell]}))
    with pytest.raises(ValueError, match="no rows"):
        read_data(frame[:0])


def test_pandas_types():
    import pandas as pd

    assert_array_equal(read_data(pd.Index([1, 2, 3])).values, COLUMN)
    assert read_data(pd.DataFrame(ROWS)).label(1) == "column 1"
    assert read_data(pd.Series([1], dtype="Float32")).like.dtype == np.float32
    for kind in ["Int64", "Float32", "boolean", object]:
        data = read_data(pd.Series([1, pd.NA, 0], dtype=kind), "omit")
        assert_array_equal(data.values, [[1], [0]])
    with pytest.raises(ValueError, match="categories in column 'grade'"):
        read_data(pd.Series([1, 2], dtype="category", name="grade"))
    with pytest.raises(ValueError, match="cannot tell apart"):
        read_data(pd.Series([2**60, pd.NA, 2**60 + 1], dtype="Int64"), "omit")


def test_polars_types():
    import polars as pl

    for kind in [pl.Int64, pl.Int128, pl.Float32, pl.Boolean, pl.Decimal(5, 2)]:
        data = read_data(pl.Series([1, None, 0]).cast(kind), "omit")
        assert_array_equal(data.values, [[1], [0]])
    with pytest.raises(ValueError, match="categories in column 'grade'"):
        read_data(pl.Series("grade", ["a"], dtype=pl.Categorical))
    with pytest.raises(TypeError, match="collect"):
        read_data(pl.LazyFrame({"a": [1]}))


@pytest.mark.parametrize(
    "given",
    [
        [1, None, 2, np.nan, 3],
        [1, np.ma.masked, 2, Decimal("NaN"), 3],
        np.ma.masked_invalid([1, np.inf, 2, np.inf, 3]),
        np.ma.masked_equal([1, 9, 2, 9, 3], 9),
        list(np.ma.masked_equal([[1], [9], [2], [9], [3]], 9)),
    ],
)
def test_missing_values(given):
    with pytest.raises(ValueError, match=r'2 missing values.* row 1 .*nan_policy="omit"'):
        read_data(given)
    omitted = read_data(given, "omit")
    assert_array_equal(omitted.values, COLUMN)
    assert (omitted.n_omitted, omitted.has_missing, omitted.input_row(2)) == (2, False, 4)
    kept = read_data(given, "propagate")
    assert_array_equal(kept.values[:, 0], [1, np.nan, 2, np.nan, 3])
    assert (kept.n_omitted, kept.has_missing) == (0, True)


def test_values_that_are_not_finite(asarray):
    with pytest.raises(ValueError, match="1 missing value, in row 1 of column 0"):
        read_data(asarray([[1, 2], [np.nan, 3]]))
    with pytest.raises(ValueError, match="1 infinite value, in row 0 of column 1"):
        read_data(asarray([[1, -np.inf], [2, 3]]), "omit")
    with pytest.raises(ValueError, match="all 2 rows"):
        read_data(asarray([[1, np.nan], [np.nan, 3]]), "omit")


def test_complex_arrays(xp, device):
    with pytest.raises(ValueError, match="complex numbers in the data"):
        read_data(xp.asarray([1j], device=device))


def test_large_integers_pass_while_they_stay_distinct():
    assert_array_equal(read_data(np.array([2**60, 2**60, 2**61])).values[:, 0] / 2**60, [1, 1, 2])


@pytest.mark.parametrize(
    ("given", "message"),
    [
        ([[1, "2"], [3, "4"]], r"text in column 1 \(row 0 is '2'\)"),
        (np.array(["1.5"]), "text"),
        ([1, 2j], "complex"),
        ([np.timedelta64(1, "ns")], "durations"),
        ([np.array([1], dtype="datetime64[ns]")], "dates"),
        ([{"a": 1}], "type dict"),
        ([10**400], "infinite"),
        ([0.5, 2**53, 2**53 + 1], "cannot tell apart"),
        (np.array([2**63, 2**63 + 1], dtype=np.uint64), "cannot tell apart"),
        ([[1, 2], [3, 4], [5]], "row 0 has length 2, but row 2 has length 1"),
        ([1, [2, 3]], "ragged"),
        ([[1, [2]], [3, 4]], "ragged"),
        ([], r"no rows.*\(0,\)"),
        ([[], []], r"no columns.*\(2, 0\)"),
        ([[[1, 2]]], r"\(1, 1, 2\).*\(n, d\)"),
        (np.ones((4, 3, 2)), r"\(4, 3, 2\).*\(n, d\)"),
    ],
)
def test_bad_contents(given, message):
    with pytest.raises(ValueError, match=message):
        read_data(given)


@pytest.mark.parametrize(
    ("given", "message"),
    [
        (1.5, "single value"),
        (np.array(1.5), "single value"),
        ({"a": [1]}, "column_stack"),
        ({1, 2}, "drops repeated"),
        (iter([1, 2]), r"list\(data\)"),
        (scipy.sparse.eye_array(2).todok(), "toarray"),
        ("data.csv", "Load"),
        (Path("data.csv"), "Load"),
        (object(), "first argument"),
    ],
)
def test_wrong_kinds_of_object(given, message):
    with pytest.raises(TypeError, match=message):
        read_data(given)


def test_misspelt_policy():
    with pytest.raises(ValueError, match='"raise", "omit" or "propagate", not \'drop\''):
        read_data([1.0], "drop")
