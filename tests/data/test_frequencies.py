"""A frequency table gives the result of its rows written out."""

import numpy as np
import pandas as pd
import pytest
from scipy import stats

import cgof
from cgof import Intervals, composite_test, models

QUICK = {"n_resamples": 39, "rng": 0}
_rng = np.random.default_rng(3)
Z = _rng.normal(size=3000)
LIVES, ENDS = np.ceil(10 * _rng.weibull(2, 400)), np.ceil(_rng.uniform(0, 25, 400))
LOOKS = _rng.integers(3, 16, 400)


def shifted(params, noise):
    return params["loc"] + noise


def column(rows):
    return rows[:, 0]


def intervals(rows):
    return Intervals(*rows.T)


def always(model):
    return lambda rows: model


TABLES = {
    "counts": (_rng.negative_binomial(3, 0.4, 3000), column, always(models.Poisson())),
    "rounded": (Z.round(1), column, always(models.Normal())),
    "heaped": (
        np.where(np.arange(3000) % 2, 5 * (2 * Z).round(), (10 * Z).round()),
        column,
        always(models.Normal()),
    ),
    "a life table": (
        np.c_[np.minimum(LIVES, ENDS), np.where(LIVES <= ENDS, LIVES, np.inf)],
        intervals,
        always(models.Weibull()),
    ),
    "one inspection": (
        np.c_[np.where(LIVES <= LOOKS, 0, LOOKS), np.where(LIVES <= LOOKS, LOOKS, np.inf)],
        intervals,
        always(models.Weibull()),
    ),
    "two columns": (
        Z[:200].reshape(-1, 2).round(),
        np.asarray,
        always(models.MultivariateNormal()),
    ),
    "a simulator": (
        Z[:20].round(1),
        column,
        always(
            cgof.Model(init={"loc": 0.0}, simulate=shifted, noise=lambda r, n: r.normal(size=n))
        ),
    ),
    "trials by row": (
        np.c_[_rng.binomial(LOOKS, 0.3), LOOKS],
        column,
        lambda rows: models.Binomial(rows[:, 1]),
    ),
    "a regression": (
        np.c_[_rng.poisson(LOOKS / 3), LOOKS],
        column,
        lambda rows: models.Regression(models.Poisson(), mu=np.log(rows[:, 1])),
    ),
}


@pytest.mark.parametrize("name", TABLES)
def test_the_result_is_that_of_the_repeated_rows(name):
    observations, data_of, model_of = TABLES[name]
    rows, counts = np.unique(
        observations.reshape(len(observations), -1), axis=0, return_counts=True
    )
    counts[1] = 0
    whole = np.repeat(rows, counts, axis=0)
    table = composite_test(data_of(rows), model_of(rows), frequencies=counts, **QUICK)
    written = composite_test(data_of(whole), model_of(whole), **QUICK)
    for field in "pvalue", "n_observations", "n_omitted", "n_censored", "recording", "departure":
        assert getattr(table, field) == getattr(written, field), field
    assert table.aic == pytest.approx(written.aic)
    assert table.misfit == pytest.approx(written.misfit)
    if name in ("counts", "a life table", "a regression"):
        assert table.residuals() == pytest.approx(written.residuals())


def test_two_billion_observations_are_never_written_out(asarray, rng):
    values = np.arange(25)
    counts = rng.multinomial(2 * 10**9, stats.poisson.pmf(values, 4))
    result = composite_test(asarray(values), models.Poisson(), frequencies=counts, **QUICK)
    assert (result.n_observations, result.reject) == (2 * 10**9, False)
    assert float(result.params["mu"]) == pytest.approx(values @ counts / 2e9, rel=1e-6)
    counts[4] += counts[4] // 500
    assert composite_test(asarray(values), models.Poisson(), frequencies=counts, **QUICK).reject


def test_compare_ranks_a_table_as_it_does_the_rows(rng):
    x = rng.negative_binomial(3, 0.4, 300)
    values, counts = np.unique(x, return_counts=True)
    families = [models.Poisson(), models.NegativeBinomial(), models.Normal()]
    table = cgof.compare(values, families, frequencies=counts, **QUICK)
    written = cgof.compare(x, families, **QUICK)
    assert table.plausible == written.plausible == ["NegativeBinomial"]
    assert table["Normal"].aic == pytest.approx(written["Normal"].aic)


def test_a_missing_value_omits_all_that_its_row_counts():
    options = {"frequencies": [9, 14, 7, 5, 3], "nan_policy": "omit"}
    with pytest.warns(UserWarning, match="left out 7 of 38"):
        result = composite_test([0, 1, np.nan, 2, 3], models.Poisson(), **options, **QUICK)
    assert (result.n_observations, result.n_omitted) == (31, 7)


@pytest.mark.parametrize(
    ("frequencies", "message"),
    [
        ([3, -1, 2], "negative in row 1"),
        ([3, 1, 0.5], "not a whole number in row 2"),
        ([3, np.inf, 1], "not a whole number in row 1"),
        ([None, 1, 2], "missing in row 0"),
        ([0, 0, 0], "add up to 0"),
        ([3, 1], "the data has 3, but frequencies has 2"),
        (pd.Series([3, 1, 2], index=[2, 1, 0]), "indexes of the data and frequencies differ"),
    ],
)
@pytest.mark.parametrize("function", [composite_test, cgof.compare])
def test_bad_frequencies(function, frequencies, message):
    model = models.Poisson() if function is composite_test else None
    with pytest.raises(ValueError, match=message):
        function(pd.Series([0, 1, 2]), model, frequencies=frequencies, nan_policy="omit")


@pytest.mark.filterwarnings("ignore:The data has missing values")
def test_an_answer_of_nan_counts_the_observations():
    options = {"frequencies": [5, 5, 5], "nan_policy": "propagate"}
    assert composite_test([1, 2, np.nan], models.Poisson(), **options).n_observations == 15
