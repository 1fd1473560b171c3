"""Categories are categories in any container, and a regression has a limit to their number."""

import numpy as np
import pandas as pd
import pytest

import cgof
from cgof.models import Normal, Poisson, Regression

pa, pl = pytest.importorskip("pyarrow"), pytest.importorskip("polars")

GROUP = np.random.default_rng(0).choice([3, 1, 2], 90)
Y = np.array([0, 0, 3, 0])[GROUP] + np.random.default_rng(1).normal(size=90)
TEXT = [f"g{level}" for level in GROUP]
BINS = pd.cut(GROUP, [0, 1, 2, 3])
DICTIONARY = pa.array(GROUP).dictionary_encode()

TYPED = {
    "Categorical": pd.Categorical(GROUP),
    "CategoricalIndex": pd.CategoricalIndex(GROUP),
    "ordered": pd.Series(pd.Categorical(GROUP, [0, 1, 2, 3], ordered=True)),
    "Arrow": DICTIONARY,
    "chunks": pa.chunked_array([DICTIONARY[:40], pa.array(GROUP[40:]).dictionary_encode()]),
    "Arrow in pandas": pd.Series(pd.arrays.ArrowExtensionArray(DICTIONARY)),
    "Enum": pl.Series(TEXT, dtype=pl.Enum(["g1", "g2", "g3", "g4"])),
    "Polars": pl.Series(TEXT, dtype=pl.Categorical),
}
LEVELS = TYPED | {
    "table": pa.table({"g": DICTIONARY}),
    "cut": BINS,
    "cut Series": pd.Series(BINS),
    "IntervalIndex": pd.IntervalIndex(BINS),
    "list of intervals": list(BINS),
    "nullable text": pd.array(TEXT, dtype="string"),
    "Arrow text": pa.array(TEXT),
}


def fitted(covariate, **options):
    model = Regression(Normal(), loc=covariate)
    return cgof.composite_test(Y, model, n_resamples=19, rng=0, **options)


@pytest.mark.parametrize("name", LEVELS)
def test_each_level_gets_its_own_mean(name):
    means = [Y[np.equal(GROUP, level)].mean() for level in (1, 2, 3)]
    expected = [means[0], means[1] - means[0], means[2] - means[0]]
    given = [LEVELS[name]] + [{"g": LEVELS[name]}] * (name != "table")
    for covariate in given:
        assert list(fitted(covariate).coefficients.values()) == pytest.approx(expected, abs=1e-5)


@pytest.mark.parametrize("name", TYPED)
def test_categories_are_no_data(name):
    with pytest.raises(ValueError, match="categories"):
        cgof.composite_test(TYPED[name], Poisson())


@pytest.mark.parametrize(
    "make",
    [
        lambda values: pd.array(values, dtype="string"),
        lambda values: pd.Series(values, dtype="string"),
        lambda values: pd.Index(values, dtype="string"),
        lambda values: pd.Series(values, dtype="string").to_numpy(),
        lambda values: pd.Series(values, dtype="string").tolist(),
        lambda values: pd.Categorical(values),
        lambda values: pa.array(values).dictionary_encode(),
        lambda values: pl.Series(values, dtype=pl.Enum(["g1", "g2", "g3"])),
    ],
)
def test_a_missing_category_is_no_level(make):
    result = fitted(make([None, *TEXT[1:]]), nan_policy="omit")
    assert (result.n_omitted, len(result.coefficients)) == (1, 3)


@pytest.mark.parametrize(
    "numbers", [pl.Series(GROUP, dtype=pl.Int128), pd.array(GROUP, "Int64"), pa.array(GROUP)]
)
def test_numbers_stay_numbers(numbers):
    expected = np.polyfit(GROUP, Y, 1)[::-1]
    assert list(fitted(numbers).coefficients.values()) == pytest.approx(expected, abs=1e-5)


def test_too_many_coefficients_are_refused_with_the_cause():
    with pytest.raises(ValueError, match=r"'id' has 20,000 categories.*identifiers"):
        Regression(
            Normal(), loc={"x": np.zeros(20_001), "id": (np.arange(20_001) % 20_000).astype(str)}
        )
    with pytest.raises(ValueError, match=r"5,000 coefficients, and the limit is 2,000"):
        Regression(Normal(), loc=np.zeros((10, 5000)))
