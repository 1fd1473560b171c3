import numpy as np
import pytest

from cgof._data.checks import check_shape, check_spread, check_support, tie_warning
from cgof._data.read import read_data


def spread(values):
    check_spread(read_data(values), model_name="Normal", full_rank=True)


def support(values, ends, closed=False, integers=False, nan_policy="omit"):
    data = read_data(values, nan_policy)
    check_support(data, model_name="Family", support=ends, closed=closed, integers=integers)


@pytest.mark.parametrize(
    ("shape", "dimension", "transpose"),
    [
        ((1, 50), 1, True),
        ((2, 100), 2, True),
        ((2, 100), None, True),
        ((50, 3), 2, False),
        ((50,), 2, False),
        ((2, 2), None, False),
        ((2, 3), 2, False),
        ((1,), 1, False),
    ],
)
def test_wrong_shapes(shape, dimension, transpose):
    with pytest.raises(ValueError, match=r"Normal needs shape \(n,.*n >= 4") as error:
        check_shape(read_data(np.ones(shape)), model_name="Normal", dimension=dimension, min_rows=4)
    assert str(shape) in str(error.value)
    assert ("transpose" in str(error.value)) == transpose


def test_shape_counts_omitted_rows():
    data = read_data([1, None, 2], "omit")
    check_shape(data, model_name="Normal", dimension=1, min_rows=2)
    with pytest.raises(ValueError, match=r"\(2,\) after omitting 1 row "):
        check_shape(data, model_name="Normal", dimension=1, min_rows=3)


def test_support():
    support([0, 3, None], (0, np.inf), closed=True, integers=True, nan_policy="propagate")
    with pytest.raises(ValueError, match=r"value 0 in row 2 .*Family, \(0, inf\)"):
        support([None, 1, 0], (0, np.inf))
    with pytest.raises(ValueError, match=r"value 2.5 in row 1 .*integers in \[0, inf\)"):
        support([1, 2.5], (0, np.inf), closed=True, integers=True)


def test_support_by_column(asarray):
    with pytest.raises(ValueError, match=r"value 3 in row 1 of column 1 .*\[0, 2\]"):
        support(asarray([[4, 2], [4, 3]]), (0.0, asarray([5, 2])), closed=True)


@pytest.mark.parametrize("values", [[3.7] * 40, [0, 0], [0.1 + 0.2, 0.3], [-1e300] * 2])
def test_constant_data(values):
    with pytest.raises(ValueError, match="the data is constant"):
        spread(values)


def test_constant_column(asarray, dtype):
    with pytest.raises(ValueError, match="column 1 is constant up to rounding"):
        spread(asarray([[1, 1], [2, 1 + np.finfo(dtype).eps], [4, 1]]))


@pytest.mark.parametrize("n", [6, 100, 5000])
def test_data_that_varies(rng, n):
    z = rng.normal(size=(n, 3))
    for values in [1e9 + z, 1e-30 * z, 1e200 * z, z * [1e-300, 1, 1e307], np.float32(1e4 + z)]:
        spread(values)
    for far in [1e6, 1e30]:
        spread(np.vstack([z, [far] * 3]))
        spread(np.float32(np.vstack([z, [far] * 3])))
    spread(np.column_stack([z[:, 0], z[:, 0] + 1e-6 * z[:, 1]]))
    spread(np.float16(100 + z))
    spread(np.eye(n, 3))
    spread(z[:3])


@pytest.mark.parametrize("offset", [0, 1000])
def test_dependent_columns(asarray, rng, offset):
    a, b, c = offset + rng.normal(size=(3, 200))
    with pytest.raises(ValueError, match=r"column 2 repeats column 0\."):
        spread(asarray(np.column_stack([a, b, a])))
    a[0] = 1e6
    values = asarray(np.column_stack([a, b, 1e-9 * c, 1.8 * a - c / 3 + 32]))
    with pytest.raises(ValueError, match=r"column 3 is.* function of column 0 and column 2\."):
        spread(values)
    check_spread(read_data(values), model_name="Normal", full_rank=False)


@pytest.mark.parametrize(
    ("n", "step", "warns"),
    [
        (100, 1, True),
        (100, 0.5, True),
        (100_000, 0.1, True),
        (100, 0.01, False),
        (100, 0.1, False),
        (10_000, 0.01, False),
    ],
)
def test_rounded_data(rng, n, step, warns):
    values = step * np.round(rng.normal(size=n) / step)
    assert (tie_warning(read_data(values)) is not None) == warns


def test_other_ties(rng):
    z = rng.normal(size=100)
    message = tie_warning(read_data(np.column_stack([z, np.r_[np.zeros(70), z[:30]]])))
    assert "column 1" in message and "0 occurs 70 times" in message
    assert "duplicated" in tie_warning(read_data(np.repeat(z, 4)))
    assert tie_warning(read_data(np.r_[z, z[:5], z[:2]])) is None
    assert tie_warning(read_data(np.float32(rng.normal(size=1_000_000)))) is None
