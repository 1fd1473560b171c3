import json
import pickle

import numpy as np
import pytest
from scipy import stats

import cgof
from cgof import models

QUICK = {"n_resamples": 19, "rng": 0}
GAMMA = np.random.default_rng(0).gamma(2.0, 3.0, size=300)
DKW = np.sqrt(np.log(2 / 0.05) / (2 * 300))


def words(result):
    return " ".join(str(result).split())


def test_it_is_the_kolmogorov_distance_within_the_dkw_band(asarray):
    result = cgof.composite_test(asarray(GAMMA), models.Normal(), **QUICK)
    theirs = stats.kstest(GAMMA, stats.norm(GAMMA.mean(), GAMMA.std()).cdf)
    size = theirs.statistic
    assert result.misfit == pytest.approx(
        (size, size - DKW, size + DKW, theirs.statistic_location), abs=1e-4
    )
    assert f"off by up to {100 * size:.0f} percentage points" in words(result)
    assert (
        words(result).index("Size:") < words(result).index("Cause:") < words(result).index("Next:")
    )
    assert json.loads(json.dumps(result.to_dict()))["misfit"] == result.misfit._asdict()


@pytest.mark.parametrize("test", [cgof.ksd_test, cgof.mmd_test])
def test_every_test_has_one_at_its_own_level(test):
    misfit = test(GAMMA, models.Normal(6, 4), alpha=0.2, **QUICK).misfit
    assert misfit.size == pytest.approx(stats.kstest(GAMMA, stats.norm(6, 4).cdf).statistic)
    assert misfit.high - misfit.size == pytest.approx(np.sqrt(np.log(10) / 600))


@pytest.mark.parametrize(("model", "reach"), [(models.Poisson(), 0), (models.Normal(), 0.5)])
def test_counts_and_rounded_values_are_compared_at_the_edges_of_cells(model, reach):
    data, edges = np.round(GAMMA), np.arange(-1, 40) + reach
    result = cgof.composite_test(data, model, **QUICK)
    fit = (stats.norm if reach else stats.poisson)(**result.params)
    gaps = np.abs(stats.ecdf(data).cdf.evaluate(edges) - fit.cdf(edges))
    assert (result.misfit.size, result.misfit.where) == pytest.approx(
        (gaps.max(), edges[gaps.argmax()])
    )
    values, counts = np.unique(data, return_counts=True)
    table = cgof.composite_test(values, model, frequencies=counts, **QUICK)
    assert table.misfit == pytest.approx(result.misfit)


@pytest.mark.parametrize("side", [1, -1])
def test_censored_data_is_compared_by_kaplan_meier(rng, side):
    limits = rng.uniform(2, 25, 300)
    seen, censored = np.minimum(GAMMA, limits), limits < GAMMA
    ends = np.sort(side * np.array([seen, np.where(censored, np.inf, seen)]), axis=0)
    result = cgof.composite_test(cgof.Intervals(*ends), models.Normal(side * 9, 3), **QUICK)
    curve = stats.ecdf(stats.CensoredData.right_censored(seen, censored)).cdf
    size, low, high, _ = result.misfit
    assert size == pytest.approx(
        np.abs(curve.probabilities - stats.norm.cdf(curve.quantiles, 9, 3)).max()
    )
    grid = np.linspace(0, 20, 200)
    assert (
        0
        < low
        < np.abs(stats.gamma.cdf(grid, 2, scale=3) - stats.norm.cdf(grid, 9, 3)).max()
        < high
    )
    assert "Where enough rows were observed" in words(result)


def test_the_worst_of_several_columns_is_named_and_draws_widen_the_bounds(rng):
    frame = pytest.importorskip("pandas").DataFrame(
        {"even": rng.normal(size=300), "lopsided": GAMMA}
    )
    result = cgof.composite_test(frame, models.MultivariateNormal(), **QUICK)
    size, _, high, _ = result.misfit
    assert size == pytest.approx(stats.kstest(stats.zscore(GAMMA), "norm").statistic, abs=0.012)
    assert 1 < (high - size) / np.sqrt(np.log(4 / 0.05) / 600) < 1.02
    assert "In lopsided, the worst column" in words(result)


def test_a_regression_has_the_gap_of_its_residuals(rng):
    x = rng.normal(size=300)
    result = cgof.composite_test(x + GAMMA, models.Regression(models.Normal(), loc=x), **QUICK)
    assert result.misfit.size == pytest.approx(stats.kstest(result.residuals(), "norm").statistic)
    binary = cgof.composite_test(
        1 * (x + GAMMA > 6), models.Regression(models.Binomial(1), p=x), **QUICK
    )
    assert 0 < binary.misfit.high - binary.misfit.size < 0.8 * DKW


def test_a_fit_with_neither_cdf_nor_draws_has_none(rng):
    model = cgof.Model(init={"scale": 1.0}, score=lambda params, x: -x / params["scale"])
    data = np.vstack([rng.normal(size=(150, 2)), [7, 7]])
    result = cgof.ksd_test(data, model, bootstrap="wild", **QUICK)
    assert result.misfit is None
    assert "Size:" not in str(result)
    assert result.worst_rows(1) == [150]


def test_it_is_computed_on_demand_and_once():
    sizes = []

    def sample(params, rng, n):
        sizes.append(n)
        return rng.gamma(2.0, 3.0, n)

    result = cgof.mmd_test(GAMMA, cgof.Model(init={}, sample=sample), **QUICK)
    before = len(sizes)
    assert result.misfit.size < DKW
    assert len(sizes) == before + 1
    assert pickle.loads(pickle.dumps(result)).misfit == result.misfit
    assert len(sizes) == before + 1


def test_worst_rows_are_positions_in_the_input_or_its_labels():
    pandas = pytest.importorskip("pandas")
    data = np.r_[np.nan, GAMMA[:50], 1e-6, 90.0]
    options = {"model": models.Gamma(2.0, 3.0), "nan_policy": "omit", **QUICK}
    assert cgof.composite_test(data, **options).worst_rows(2) == [51, 52]
    result = cgof.composite_test(pandas.Series(data, index=[f"r{i}" for i in range(53)]), **options)
    assert result.worst_rows()[:2] == ["r51", "r52"]
    assert [len(result.worst_rows(k)) for k in (0, 5, 1000)] == [0, 5, 52]
    with pytest.raises(ValueError, match="0 or more"):
        result.worst_rows(-1)
    with pytest.raises(TypeError, match="whole number"):
        result.worst_rows(2.5)


def test_a_row_that_was_censored_early_is_not_among_the_worst():
    data = cgof.Intervals([1e-9, 60.0, *GAMMA[:50]], [np.inf, np.inf, *GAMMA[:50]])
    rows = cgof.composite_test(data, models.Gamma(2.0, 3.0), **QUICK).worst_rows(40)
    assert rows[0] == 1
    assert 0 not in rows


@pytest.mark.parametrize("by_draws", [False, True])
def test_a_row_can_be_worst_by_its_combination_alone(rng, by_draws):
    cov = np.array([[1, 0.95], [0.95, 1]])
    data = np.vstack([rng.multivariate_normal([0, 0], cov, 100), [1.2, -1.2]])
    model = models.MultivariateNormal(np.zeros(2), cov)
    if by_draws:
        model = cgof.Model(
            init={}, sample=lambda _, rng, n: rng.multivariate_normal([0, 0], cov, n)
        )
    assert cgof.mmd_test(data, model, **QUICK).worst_rows(1) == [100]


@pytest.mark.parametrize(
    ("model", "data", "limit"),
    [
        (models.from_scipy(stats.lomax, loc=0), GAMMA, "Exponential"),
        (models.NegativeBinomial(), np.arange(60) % 3 + 2, "Poisson"),
        (models.StudentT(), np.linspace(0, 1, 60), "Normal"),
        (models.ZeroInflated(models.Poisson()), np.arange(60) % 3 + 2, "Poisson"),
    ],
)
def test_a_fit_that_ran_off_to_a_limit_says_so(model, data, limit):
    comparison = cgof.compare(data, {"tried": model}, resolution=0, **QUICK)
    result = comparison["tried"]
    assert f"in effect {limit}" in str(result)
    assert f"in effect {limit}" in str(comparison) or not comparison.nearest
    assert f"= {data.mean():.4g}" in str(result)
    assert "e+" not in str(result).partition("in effect")[2].partition("estimator")[0]


def test_a_logistic_regression_does_not_vouch_for_its_probabilities(rng):
    x = rng.normal(size=300)
    y, model = rng.random(300) < 1 / (1 + x**2), models.Regression(models.Binomial(1), p=x)
    comparison = cgof.compare(1 * y, {"line": model}, **QUICK)
    assert "may be off by far more" in words(comparison["line"])
    assert "off by up to" not in words(comparison)
