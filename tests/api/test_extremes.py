"""Values and sizes at the edge of what floats, or patience, can hold."""

import numpy as np
import pytest
from scipy import special, stats

import cgof
from cgof import models
from cgof.models import Regression


def check(*arguments, **options):
    return cgof.composite_test(*arguments, **{"n_resamples": 39, "rng": 0} | options)


@pytest.mark.parametrize("family", [models.Poisson(), stats.poisson])
def test_one_huge_count_is_a_misfit(family, rng):
    counts = np.append(rng.poisson(5, 199), 10**13)
    result = check(counts, family)
    assert result.reject
    assert result.params["mu"] == pytest.approx(counts.mean(), rel=1e-6)


def test_huge_counts_keep_their_likelihood(rng):
    x = rng.normal(size=200)
    result = check(rng.poisson(1e13 * np.exp(x / 9)), Regression(models.Poisson(), mu=x))
    assert not result.reject
    assert result.params["mu"] == pytest.approx([np.log(1e13), 1 / 9], abs=1e-7)


def test_a_large_float32_response_is_no_perfect_fit(rng):
    x = rng.normal(size=300)
    y = np.round(8e6 + 5 * x + 3 * rng.normal(size=300)).astype(np.float32)
    assert not check(y, Regression(models.Normal(), loc=x)).reject
    with pytest.raises(ValueError, match="exactly"):
        check((100 + x).astype(np.float32), Regression(models.Normal(), loc=x), resolution=0)


@pytest.mark.parametrize(
    ("frozen", "same"),
    [(stats.truncnorm(0, np.inf), stats.halfnorm()), (stats.t(np.inf), stats.norm())],
)
def test_a_shape_may_be_infinite(frozen, same, rng):
    x = same.ppf(rng.random(200))
    result = check(x, frozen)
    assert not result.reject
    assert result.log_likelihood == pytest.approx(same.logpdf(x).sum())


def test_other_parameters_are_fitted_beside_an_infinite_shape(rng):
    x = np.abs(rng.normal(0, 2, 200))
    result = check(x, models.from_scipy(stats.truncnorm, a=0, b=np.inf, loc=0))
    assert result.params["scale"] == pytest.approx(np.sqrt(np.mean(x**2)), rel=1e-4)


def test_a_rare_separated_level_leaves_the_verdict_to_the_other_rows(rng):
    x, rare = rng.normal(size=(1000, 2)), np.arange(1000) < 3
    y = ~rare & (rng.random(1000) < special.expit(x.sum(axis=1) ** 2 / 3 + x.sum(axis=1) - 1))
    columns = {"a": x[:, 0], "b": x[:, 1], "site": np.where(rare, "rare", "big")}
    with pytest.warns(UserWarning, match=r"by site\[T.rare\].*\(3 of 1,000\)"):
        result = check(y, Regression(models.Binomial(1), p=columns))
    rest = check(y[3:], Regression(models.Binomial(1), p=x[3:]))
    assert result.coefficients["a"] == pytest.approx(rest.coefficients["x1"], rel=1e-4)
    links = [next(v for v in each.components if v.name == "link") for each in (result, rest)]
    assert links[0].statistic == pytest.approx(links[1].statistic, rel=0.5)
    assert links[0].pvalue == 1 / 40


def test_a_response_among_the_searched_columns_is_left_out(rng):
    x, trials = rng.normal(size=200), rng.integers(10, 60, 200)
    hits = rng.binomial(trials, special.expit(x))
    frame = {"x": x, "log": np.log1p(hits), "misses": trials - hits, "share": hits / trials}
    whole, clean = (
        check(hits, Regression(models.Binomial(trials), p=x, covariates=columns))
        for columns in (frame, {"x": x})
    )
    assert whole.statistic == clean.statistic


def test_the_multivariate_t_is_fitted_in_many_columns(rng):
    x = stats.multivariate_t(np.zeros(25), df=5).rvs(400, random_state=rng)
    params = cgof.fit(x, stats.multivariate_t, estimator="mle").params

    def height(df=1.0, shape=1.0, loc=0.0):
        member = stats.multivariate_t(
            params["loc"] + loc, shape * params["shape"], df * params["df"]
        )
        return member.logpdf(x).sum()

    changes = [{"df": 1.02}, {"df": 0.98}, {"shape": 1.01}, {"shape": 0.99}, {"loc": 0.003}]
    assert all(height(**change) < height() for change in changes)


@pytest.mark.parametrize("wild", [1e15, 1e20])
@pytest.mark.parametrize("step", [1.0, 0.1])
def test_one_wild_value_does_not_change_the_step(wild, step, rng):
    x = np.append(step * (1 + rng.poisson(20, 199)), wild)
    assert check(x, models.LogNormal()).resolution == step


def test_compare_states_its_limit_on_columns(rng):
    with pytest.raises(ValueError, match=r"200 columns.*up to 100.*transpose"):
        cgof.compare(rng.normal(size=(1000, 200)))
    with pytest.raises(UserWarning, match="long job"):  # The suite turns warnings into errors.
        cgof.compare(rng.normal(size=(1000, 40)))


def test_a_long_regression_warns_before_it_starts(rng):
    model = Regression(models.Normal(), loc=rng.normal(size=(2000, 200)))
    with pytest.raises(UserWarning, match="long job"):
        check(rng.normal(size=2000), model, n_resamples=99_999)
