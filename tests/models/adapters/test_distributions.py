"""`from_torch` runs with the torch backend, and `from_numpyro` with the jax one."""

import pickle
import sys

import numpy as np
import pytest
from scipy import stats

import cgof
from cgof import models
from cgof._arrays.backend import to_host

both = pytest.mark.library("jax", "torch")
COV = [[2.0, 0.8], [0.8, 1.0]]


@both
@pytest.mark.parametrize(
    ("name", "init", "fixed", "same"),
    [
        ("Gamma", {"concentration": 0.7}, {"rate": 2}, stats.gamma(0.7, scale=0.5)),
        ("Cauchy", {"loc": 1.0, "scale": 2.0}, {}, stats.cauchy(1, 2)),
        ("Uniform", {"low": -1.0, "high": 3.0}, {}, stats.uniform(-1, 4)),
        ("Binomial", {"probs": 0.3}, {"total_count": 9}, stats.binom(9, 0.3)),
    ],
)
def test_a_member_is_scipys(library, name, init, fixed, same, float64):
    model = library.convert(getattr(library.dist, name), init=init, **fixed)
    x = np.array([-2, 0.5, 2, 4])
    assert model.discrete == (name == "Binomial")
    expected = same.pmf(x) if model.discrete else same.pdf(x)
    np.testing.assert_allclose(to_host(model.density(init, float64(x))), expected)
    draws, points = model.sample(init, 0, 4000), same.ppf([0.1, 0.5, 0.9])
    np.testing.assert_allclose(np.mean(draws[:, None] <= points, 0), same.cdf(points), atol=0.03)


@both
def test_bounds_scores_and_estimate(library, rng):
    model = library.convert(library.dist.Gamma, init={"concentration": 1.0, "rate": 1.0})
    assert model.support == model.bounds["rate"] == (0, np.inf)
    x, model = rng.gamma(3, 2, 200), pickle.loads(pickle.dumps(model))
    found, expected = (cgof.fit(x, each, estimator="mle") for each in (model, models.Gamma()))
    assert found.params["concentration"] == pytest.approx(expected.params["a"], rel=1e-5)
    assert 1 / found.params["rate"] == pytest.approx(expected.params["scale"], rel=1e-5)
    assert found.discrepancy == pytest.approx(expected.discrepancy, rel=1e-3)


@both
def test_a_multivariate_family(library, rng):
    init = {"loc": np.zeros(2), "covariance_matrix": np.eye(2)}
    model = library.convert(library.dist.MultivariateNormal, init=init)
    with pytest.raises(ValueError, match=r"shape \(n, 2\)"):
        cgof.fit(rng.normal(size=(20, 3)), model)
    data = model.sample({"loc": [1, 2], "covariance_matrix": COV}, rng, 1000)
    found = cgof.fit(data, model, estimator="mle").params["covariance_matrix"]
    np.testing.assert_allclose(found, np.cov(data.T, ddof=0), rtol=1e-4)
    np.testing.assert_allclose(found, COV, atol=0.3)


@both
def test_a_function_of_independent_columns(library, xp, rng):
    def family(loc, log_scale, df):
        return library.dist.StudentT(df, loc, xp.exp(log_scale))

    init = {"loc": [0.0, 1.0], "log_scale": 0.5, "df": 4.0}
    model, x = library.convert(family, init=init), rng.normal(size=(5, 2))
    assert model.bounds["df"] == (0, np.inf)
    assert "log_scale" not in model.bounds
    expected = stats.t.pdf(x, 4, [0, 1], np.exp(0.5)).prod(axis=1)
    np.testing.assert_allclose(model.density(init, x), expected)


@both
def test_the_ksd_is_withheld_where_it_is_not_valid(library, rng):
    dist, data = library.dist, 2 + rng.exponential(size=50)

    def shifted(loc):
        shift = dist.transforms.AffineTransform(loc, 1.0)
        return dist.TransformedDistribution(dist.Exponential(1 + 0 * loc), [shift])

    assert library.convert(shifted, init={}, loc=1.5).support == (1.5, np.inf)
    for family, init in [
        (shifted, {"loc": 1.0}),
        (dist.Pareto, {"scale": 3.0, "alpha": 1.0}),
        (dist.Laplace, {"loc": 0.0, "scale": 1.0}),
    ]:
        with pytest.raises(ValueError, match="mmd_test"):
            cgof.ksd_test(data, library.convert(family, init=init))


@pytest.mark.library("torch")
def test_a_moving_support_is_fitted_by_its_likelihood(library, rng):
    data = stats.pareto.rvs(3, scale=2, size=100, random_state=rng)
    model = library.convert(library.dist.Pareto, init={"scale": 5.0, "alpha": 1.0})
    found, expected = (
        cgof.composite_test(data, each, n_resamples=99, rng=0)
        for each in (model, models.from_scipy(stats.pareto, loc=0))
    )
    assert found.params["alpha"] == pytest.approx(expected.params["b"], rel=1e-2)
    assert found.components[0].statistic == pytest.approx(
        expected.components[0].statistic, rel=0.05
    )
    fit = cgof.fit(data, model, estimator="mle")
    assert fit.params["alpha"] == pytest.approx(expected.params["b"], rel=1e-2)


@both
def test_tails_of_counts_are_scipys(library, float64):
    init, x = {"total_count": 2.5, "probs": 0.7}, np.array([0.0, 1, 5, 20, 100])
    family = getattr(library.dist, "NegativeBinomialProbs", library.dist.NegativeBinomial)
    model, params = library.convert(family, init=init), {k: float64(v) for k, v in init.items()}
    same = stats.nbinom(2.5, 0.3)
    for part, expected in (model.log_cdf, same.logcdf), (model.log_sf, same.logsf):
        np.testing.assert_allclose(to_host(part(params, float64(x))), expected(x), atol=1e-9)


@pytest.mark.library("jax")
def test_tails_of_zero_inflated_counts_are_a_mixture_of_scipys(library, float64):
    init, x = {"gate": 0.3, "rate": 4.0}, np.array([0.0, 1, 5, 40])
    model = library.convert(library.dist.ZeroInflatedPoisson, init=init)
    given, above = ({k: float64(v) for k, v in init.items()}, float64(x)), stats.poisson.sf(x, 4)
    np.testing.assert_allclose(to_host(model.log_sf(*given)), np.log(0.7 * above))
    np.testing.assert_allclose(to_host(model.log_cdf(*given)), np.log1p(-0.7 * above), atol=1e-9)


@both
def test_every_spelling_of_a_family_gives_one_answer(library, rng):
    data = rng.negative_binomial(20, 2 / 3, 100)
    spellings = (
        models.Poisson(),
        stats.poisson,
        library.convert(library.dist.Poisson, init={"rate": 1.0}),
    )
    results = [cgof.composite_test(data, each, n_resamples=199, rng=0) for each in spellings]
    assert np.ptp([result.pvalue for result in results]) <= 0.01


@pytest.mark.library("torch")
@pytest.mark.parametrize(
    ("name", "init"),
    [
        ("StudentT", {"df": [3.0, 4.0]}),
        ("Gumbel", {"loc": [0.0, 1.0], "scale": 1.0}),
        ("Poisson", {"rate": [3.0, 4.0]}),
        ("Beta", {"concentration1": [3.0, 4.0], "concentration0": 1.0}),
        ("Multinomial", {"probs": [0.5, 0.5]}),
    ],
)
def test_sampling_ignores_the_global_seed(name, init):
    import torch

    model = models.from_torch(getattr(torch.distributions, name), init=init)
    state, first = torch.get_rng_state(), model.sample(init, 0, 50)
    assert torch.equal(state, torch.get_rng_state())
    torch.rand(1)
    np.testing.assert_array_equal(model.sample(init, 0, 50), first)
    assert not np.array_equal(model.sample(init, 1, 50), first)


@both
@pytest.mark.parametrize(
    ("name", "init", "message"),
    [
        ("Normal", {"mean": 0.0}, "starting value in init"),
        ("Normal", {"loc": 0.0, "scale": -1.0}, "outside its bounds"),
        ("Binomial", {"total_count": 5, "probs": 0.5}, "cannot be estimated"),
        ("MultivariateNormal", {"loc": [0.0, 0.0], "scale_tril": np.eye(2)}, "covariance_matrix"),
        ("VonMises", {"loc": 0.0, "concentration": 1.0}, "angles"),
    ],
)
def test_what_cannot_be_a_model_is_refused(library, name, init, message):
    with pytest.raises(ValueError, match=message):
        library.convert(getattr(library.dist, name), init=init)


@both
def test_the_wrong_kind_of_object_gets_the_valid_form(library):
    normal = library.dist.Normal
    with pytest.raises(TypeError, match=rf"{library.convert.__name__}\(Normal, init="):
        cgof.composite_test([1.0, 2.5, 0.3, 4.1], normal)
    with pytest.raises(TypeError, match="a class or a function"):
        library.convert(normal(0.0, 1.0), init={})
    with pytest.raises(TypeError, match="from_scipy"):
        library.convert(stats.gamma, init={})


@pytest.mark.parametrize("package", ["torch", "numpyro"])
def test_a_missing_library_gives_the_install_line(monkeypatch, package):
    monkeypatch.setitem(sys.modules, package, None)
    with pytest.raises(ImportError, match=f"pip install .*{package}"):
        getattr(models, f"from_{package}")(print, init={})
