"""Containers that stand for others: those of Narwhals, Arrow and Dask."""

import narwhals
import numpy as np
import pytest

import cgof
from cgof import models

OPTIONS = {"n_resamples": 19, "rng": 0}


def test_an_index_is_found_behind_narwhals(rng):
    labels = [f"row {i}" for i in range(50)]
    frame = pytest.importorskip("pandas").DataFrame({"x": [*rng.normal(size=49), 9]}, labels)
    wrapped = narwhals.from_native(frame)
    for x in (wrapped, wrapped["x"]):
        assert cgof.composite_test(x, models.Normal(), **OPTIONS).worst_rows(1) == ["row 49"]
    backwards = models.Regression(models.Normal(), loc=narwhals.from_native(frame[::-1]))
    with pytest.raises(ValueError, match="indexes of"):
        cgof.composite_test(wrapped, backwards, **OPTIONS)


@pytest.mark.parametrize("kind", ["table", "record_batch"])
def test_arrows_categories_are_no_numbers(kind, rng):
    pa = pytest.importorskip("pyarrow")
    group = rng.choice([1, 2, 3], 60)
    table = getattr(pa, kind)({"group": pa.array(group).dictionary_encode()})
    y = getattr(pa, kind)({"y": 3 * (group == 2) + rng.normal(size=60)})
    result = cgof.composite_test(y, models.Regression(models.Normal(), loc=table), **OPTIONS)
    assert list(result.coefficients) == ["Intercept", "group[T.2]", "group[T.3]"]
    with pytest.raises(ValueError, match="categories in column 'group'"):
        cgof.composite_test(table, models.Poisson(), **OPTIONS)


def test_a_dask_array_is_computed(rng):
    lazy = pytest.importorskip("dask.array").from_array
    y, x = rng.normal(size=(2, 40))
    found, expected = (
        cgof.composite_test(wrap(y), models.Regression(models.Normal(), loc=wrap(x)), **OPTIONS)
        for wrap in (lazy, np.asarray)
    )
    np.testing.assert_array_equal(found.null_distribution, expected.null_distribution)
    kernel = cgof.kernels.Gaussian(1.0)
    assert cgof.mmd_squared(lazy(x), lazy(y), kernel) == cgof.mmd_squared(x, y, kernel)
