"""A family with a value for each row, and batches of distributions."""

import re

import numpy as np
import pytest
from scipy import stats

import cgof
from cgof import models


def check(*arguments, **options):
    return cgof.composite_test(*arguments, **{"n_resamples": 99, "rng": 0} | options)


@pytest.fixture
def normal(rng):
    mean, sd = rng.normal(0, 2, 600), np.exp(rng.normal(0, 0.4, 600))
    return rng.normal(mean, sd), mean, sd


def test_predictions_are_not_refitted(asarray, normal):
    y, mean, sd = normal
    result = check(asarray(y), models.Normal(asarray(mean), asarray(sd)))
    assert not result.reject
    assert result.aic == pytest.approx(-2 * stats.norm(mean, sd).logpdf(y).sum(), rel=1e-4)


def test_a_scipy_family_has_each_rows_own_residual(rng):
    truth = stats.gamma(2.0, scale=rng.uniform(1, 9, 200))
    result = check(y := truth.rvs(random_state=rng), truth)
    assert not result.reject
    np.testing.assert_allclose(result.residuals(), stats.norm.ppf(truth.cdf(y)), atol=1e-8)


def test_true_counts_give_uniform_pvalues(rng):
    def pvalue():
        mean = rng.gamma(2, size=60)
        result = check(rng.poisson(mean), models.Poisson(mean), n_resamples=19, rng=rng)
        return result.pvalue - rng.random() / 20

    assert stats.kstest([pvalue() for _ in range(60)], "uniform").pvalue > 0.001


@pytest.mark.parametrize(("factor", "words"), [(1.5, "too sure"), (0.7, "too timid")])
def test_a_wrong_spread_is_sized(normal, factor, words):
    y, mean, sd = normal
    result = check(y, models.Normal(mean, sd / factor))
    assert words in result.departure
    said = re.search(r"Multiply the predicted spread by ([\d.]*\d)", str(result))[1]
    assert float(said) == pytest.approx(factor, rel=0.1)


@pytest.mark.parametrize("bias", [0.4, 1.0, 5.0])
def test_a_bias_is_never_a_wrong_spread(normal, bias):
    y, mean, sd = normal
    frozen = models.Regression(models.Normal(), loc=lambda _, x: x, covariates=mean - bias)
    for model in models.Normal(mean - bias, sd), models.Normal(mean - bias), frozen:
        result = check(y, model)
        assert "too low: the response lies above" in result.departure
        assert not re.search("dispers|too sure|too timid", result.departure)
        said = re.search(r"Raise the predictions by ([\d.]*\d)", str(result))[1]
        assert float(said) == pytest.approx(bias, abs=0.15)


def test_a_fault_in_one_range_is_placed(normal):
    y, mean, sd = normal
    departure = check(y + (mean > 2), models.Normal(mean, sd)).departure
    assert 1.2 < float(re.match(r"Where the predicted loc is (\S+) .*too low", departure)[1]) < 3


def test_an_impossible_count_names_its_row(rng):
    y = rng.poisson(mean := rng.uniform(1, 5, 200))
    mean[y.argmax()] = 0
    assert f"row {y.argmax()} " in check(y, models.Poisson(mean)).departure


def test_trials_by_row_mix_with_free_parameters(rng):
    trials = rng.integers(10, 60, 300)
    hits = rng.binomial(trials, rng.beta(4, 6, 300))
    assert "betabinom" in str(check(hits, models.Binomial(trials)))
    result = check(hits, models.from_scipy(stats.betabinom, n=trials), n_resamples=39)
    fitted = stats.betabinom(trials, result.params["a"], result.params["b"])
    assert not result.reject
    assert result.log_likelihood == pytest.approx(fitted.logpmf(hits).sum())
    assert result.log_likelihood > stats.betabinom(trials, 4, 6).logpmf(hits).sum()


def test_a_bad_prediction_names_its_row():
    with pytest.raises(ValueError, match=r"row 1: .*scale must be positive"):
        models.Normal([0.0, 0.0, 0.0], [1.0, -1.0, 2.0])


def test_the_plot_shows_the_coverage_of_intervals(normal):
    pyplot = pytest.importorskip("matplotlib.pyplot")
    y, mean, sd = normal
    axes = check(y, models.Normal(mean, sd / 2)).plot()[0]
    chances, shares = next(line for line in axes.lines if line.get_label() == "data").get_data()
    inside = np.abs(y - mean)[:, None] < sd[:, None] / 2 * stats.norm.ppf(0.5 + chances / 2)
    np.testing.assert_allclose(shares, inside.mean(axis=0), atol=0.01)
    pyplot.close("all")


SHIFT = {"init": {"mean": 0.0}}
FAMILIES = {
    "a regression's": models.Normal(),
    "fixed": stats.norm(),
    "a mixture": models.GaussianMixture(2),
    "unnormalised": cgof.Model(**SHIFT, log_density=lambda p, x: -((x - p["mean"]) ** 2) / 2),
    "a simulator": cgof.Model(
        **SHIFT, simulate=lambda p, z: p["mean"] + z, noise=lambda rng, n: rng.normal(size=n)
    ),
}


@pytest.mark.parametrize("family", FAMILIES.values(), ids=FAMILIES)
def test_covariates_serve_any_model(rng, family):
    dose, other, noise = rng.normal(size=(3, 150))
    y = 0.6 * dose + 0.8 * noise
    assert not check(y, family, covariates={"other": other, "y": y}).reject
    assert "dose" in check(y, family, covariates={"other": other, "dose": dose}).departure


def test_covariates_serve_several_columns(rng):
    dose, y = rng.normal(size=200), rng.normal(size=(200, 2))
    y[:, 1] = 0.6 * dose + 0.8 * y[:, 1]
    result = check(y, stats.multivariate_normal([0, 0]), covariates={"dose": dose})
    assert re.search("dose is .* of column 1", result.departure)


@pytest.fixture
def dist(xp):
    return pytest.importorskip(f"{'numpyro' if 'jax' in xp.__name__ else 'torch'}.distributions")


@pytest.mark.library("jax", "torch")
def test_a_batch_has_a_distribution_for_each_row(dist, float64, normal, rng):
    y, mean, sd = normal
    batch = dist.Normal(float64(mean[:, None]), float64(sd[:, None]))
    assert check(y, batch).pvalue == check(y, models.Normal(mean, sd)).pvalue
    y = rng.laplace(mean, sd)
    result = check(y, dist.Laplace(float64(mean), float64(sd)))
    assert not result.reject
    assert result.log_likelihood == pytest.approx(stats.laplace(mean, sd).logpdf(y).sum())
    assert "too high" in check(y - 0.5, dist.Laplace(float64(mean), float64(sd))).departure


@pytest.mark.library("jax", "torch")
@pytest.mark.filterwarnings("ignore:Out-of-support")
def test_a_value_outside_a_batchs_support_names_its_row(dist, float64, normal):
    y, mean, sd = normal
    y = np.where(np.arange(len(y)) == 5, -1, abs(y - mean))
    assert "row 5 " in check(y, dist.HalfNormal(float64(sd), validate_args=True)).departure


@pytest.mark.library("torch")
def test_a_batch_of_rows_must_have_their_correlation(dist, float64, rng):
    means, cov = rng.normal(size=(200, 2)), np.array([[1, 0.6], [0.6, 1]])
    y = means + rng.multivariate_normal([0, 0], cov, 200)
    assert not check(y, dist.MultivariateNormal(float64(means), float64(cov))).reject
    assert "correlation" in check(y, dist.Normal(float64(means), 1.0)).departure


@pytest.mark.library("torch")
def test_a_flow_that_ignores_its_context_is_rejected(xp):
    torch, zuko = pytest.importorskip("torch"), pytest.importorskip("zuko")
    torch.manual_seed(0)
    flow = zuko.flows.MAF(2, context=1, transforms=1, hidden_features=[8])
    for weight in flow.parameters():
        torch.nn.init.zeros_(weight)  # It is now a standard normal, whatever the context.
    context, y = torch.randn(300, 1), torch.randn(300, 2)
    assert not check(y, flow(context)).reject
    y[:, :1] = 0.6 * context + 0.8 * y[:, :1]
    assert "context column 0" in check(y, flow(context)).departure
    with pytest.raises(ValueError, match=r"1 columns, but .* predicts 2"):
        check(y[:, 0], flow(context))
