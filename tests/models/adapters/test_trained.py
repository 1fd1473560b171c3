"""A trained distribution, passed as it is."""

import re

import numpy as np
import pytest
from scipy import stats

import cgof
from cgof._arrays.backend import to_host

both = pytest.mark.library("jax", "torch")
QUICK = {"n_resamples": 39, "rng": 0}


def check(model, right, wrong, log_density=None):
    """It passes rows of its own, reproducibly, and fails others."""
    result = cgof.composite_test(right, model, **QUICK)
    assert not result.reject
    assert (result.estimator, result.bootstrap) == ("none needed", "parametric")
    assert "held-out rows" in " ".join(str(result).split())
    if log_density is not None:
        assert result.log_likelihood == pytest.approx(to_host(log_density).sum(), rel=1e-4)
    again = cgof.composite_test(right, model, **QUICK)
    np.testing.assert_array_equal(*(to_host(r.null_distribution) for r in (result, again)))
    assert cgof.composite_test(wrong, model, **QUICK).reject


@pytest.mark.parametrize(
    "frozen",
    [
        stats.multivariate_normal([0, 1], [[2, 1], [1, 2]]),
        stats.multivariate_t([0, 1], [[2, 1], [1, 2]], df=4),
    ],
)
def test_scipys_frozen_densities(frozen, rng):
    x = frozen.rvs(150, random_state=rng)
    check(frozen, x, x * [1, -1], frozen.logpdf(x))


@pytest.mark.parametrize(
    ("family", "values"),
    [(stats.dirichlet, {"alpha": [1, 2, 5]}), (stats.vonmises_fisher, {"mu": [0, 0.6, 0.8]})],
)
def test_scipys_surfaces_frozen_and_as_families(family, values, rng):
    frozen = family(**values) if "alpha" in values else family(**values, kappa=5)
    x = frozen.rvs(150, random_state=rng)
    check(frozen, x, x[:, ::-1], frozen.logpdf(x.T if "alpha" in values else x))
    assert not cgof.composite_test(x[:, ::-1], family, **QUICK).reject
    assert cgof.composite_test(x[:, ::-1], cgof.models.from_scipy(family, **values), **QUICK).reject


@pytest.mark.library("torch")
def test_shares_and_bits(library, float64, rng):
    alpha, chances = [1.0, 2.0, 5.0], [0.2, 0.5, 0.7, 0.9]
    x = rng.dirichlet(alpha, 100)
    check(library.dist.Dirichlet(float64(alpha)), x, x[:, ::-1], stats.dirichlet(alpha).logpdf(x.T))
    bits = library.dist.Independent(library.dist.Bernoulli(float64(chances)), 1)
    x = rng.permuted(1.0 * (np.arange(100)[:, None] / 100 < chances), axis=0)
    check(bits, x, 1 - x, stats.bernoulli(chances).logpmf(x))


def test_scipys_frozen_counts(rng):
    frozen = stats.multinomial(10, [0.2, 0.3, 0.5])
    x = frozen.rvs(100, random_state=rng)
    check(frozen, x, x[:, [1, 0, 2]], frozen.logpmf(x))


def test_scipys_kernel_density(rng):
    centres = rng.normal(size=(2, 80)) * [[1], [5]]
    kde = stats.gaussian_kde(centres + centres[::-1] / 2, weights=rng.random(80))
    x = kde.resample(150, seed=1).T
    check(kde, x, x * [1, -1], kde.logpdf(x.T))


def test_a_fitted_family_is_not_sent_to_held_out_rows(rng):
    result = cgof.composite_test(rng.normal(size=30), cgof.models.Normal(), **QUICK)
    assert "held-out" not in str(result)


@both
def test_the_support_and_the_columns_come_from_the_object(library, float64, rng):
    shapes = [2.0, 5.0]
    gammas = library.dist.Independent(library.dist.Gamma(float64(shapes), float64(1.0)), 1)
    x = rng.gamma(shapes, size=(100, 2))
    check(gammas, x, x[:, ::-1], stats.gamma(shapes).logpdf(x))
    with pytest.raises(ValueError, match="support"):
        cgof.composite_test(-x, gammas)
    with pytest.raises(ValueError, match=r"shape \(n, 2\)"):
        cgof.composite_test(x[:, 0], gammas)


@both
def test_counts_are_known_for_counts(library, rng):
    x = rng.poisson(3.0, 150)
    check(library.dist.Poisson(3.0), x, x + 1, stats.poisson(3.0).logpmf(x))


@both
def test_a_batch_of_columns_is_refused_with_the_line_that_joins_it(library, float64, rng):
    model, x = library.dist.Normal(float64([0, 5]), float64(1.0)), rng.normal([0, 5], size=(50, 2))
    with pytest.raises(ValueError, match=r"batch.*Independent\(model, 1\) or model.to_event"):
        cgof.composite_test(x, model)


@pytest.fixture
def torch():
    import torch

    with torch.random.fork_rng():
        torch.manual_seed(0)
        yield torch


@pytest.mark.library("torch")
def test_a_zuko_flow_and_the_global_generator(torch):
    import zuko

    flow = zuko.flows.NSF(2, context=3, transforms=2, hidden_features=[16])
    given = flow(torch.ones(3))
    x, state = given.sample((150,)), torch.get_rng_state()
    check(given, x, 1.5 * x, given.log_prob(x))
    assert torch.equal(state, torch.get_rng_state())
    assert all(weight.grad is None for weight in flow.parameters())
    for attempt in (lambda: cgof.composite_test(x, flow), lambda: cgof.models.from_torch(flow)):
        with pytest.raises(TypeError, match=r"composite_test\(x, flow\(context\)\)"):
            attempt()


@pytest.mark.library("torch")
def test_a_module_with_log_prob_is_drawn_from_by_its_own_sampler(torch):
    class Shifted(torch.nn.Module):
        def __init__(self):
            super().__init__()
            self.shift, self.drawn = torch.nn.Parameter(torch.tensor([1.0, -1.0])), []

        def log_prob(self, x):
            return -((x - self.shift) ** 2).sum(1) / 2 - np.log(2 * np.pi)

        def sample(self, num_samples):
            self.drawn.append(num_samples)
            return torch.randn(num_samples, 2) + self.shift

    model = Shifted()
    x = model.sample(123).detach()
    check(model, x, x + 0.5, stats.norm([1, -1]).logpdf(x))
    assert sum(model.drawn) > 39 * 123


@pytest.mark.library("torch")
def test_the_advice_for_a_bare_module_runs(torch, rng):
    net, x = torch.nn.Sequential(torch.nn.Linear(2, 1), torch.nn.Softplus()), rng.random((9, 2))
    with pytest.raises(TypeError, match="no log_prob") as error:
        cgof.composite_test(x, net)
    fitted, trained = (
        eval(line, {"cgof": cgof, "net": net})
        for line in re.findall(r"cgof\.Model\(.*?\(-1\)\)", str(error.value))
    )
    assert list(fitted.init) == ["0.weight", "0.bias"]
    assert cgof.fit(x, trained).discrepancy > 0


@pytest.mark.library("jax")
def test_a_numpyro_program_is_refused():
    import numpyro

    def program(x):
        numpyro.sample("x", numpyro.distributions.Normal(), obs=x)

    with pytest.raises(TypeError, match=r"NumPyro model function program.*from_numpyro\("):
        cgof.composite_test([0.1, 0.2, 0.4], program)


@pytest.mark.library("torch")
def test_families_of_shares_and_of_bits_are_fitted(torch, rng):
    shares, bits = rng.dirichlet([1, 2, 5], 100), 1.0 * (rng.random((100, 3)) < 0.3)
    alpha = cgof.estimators.maximum_likelihood(shares, cgof.models.Dirichlet())["alpha"]
    for x, family, name, expected in [
        (shares, torch.distributions.Dirichlet, "concentration", alpha),
        (bits, torch.distributions.Bernoulli, "probs", bits.mean(axis=0)),
    ]:
        model = cgof.models.from_torch(family, init={name: np.full(3, 0.5)})
        result = cgof.composite_test(x, model, **QUICK)
        assert not result.reject
        np.testing.assert_allclose(result.params[name], expected, rtol=1e-4)
