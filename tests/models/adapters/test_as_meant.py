"""Other libraries' objects are read as those libraries mean them."""

import functools

import numpy as np
import pytest
from scipy import stats

import cgof
from cgof import Model, models

OPTIONS = {"n_resamples": 39, "rng": 0}


def undeclared(name):
    """Return a distribution that does not state its support, and a point outside that."""
    import torch
    import zuko
    from torch import distributions as d
    from zuko import distributions as z

    torch.manual_seed(0)
    rates, starts = torch.tensor([2.0, 0.3]), torch.tensor([1.0, 3.0])
    return {
        "mixture": lambda: (z.Mixture(d.Exponential(rates), torch.zeros(2)), -1),
        "flow": lambda: (z.NormalizingFlow(d.AffineTransform(1.0, -2.0), d.Exponential(1.0)), 1),
        "circle": lambda: (zuko.flows.NCSF(1, transforms=1, hidden_features=[8])(), 4),
        "Paretos": lambda: (d.MixtureSameFamily(d.Categorical(starts), d.Pareto(starts, 3.0)), 0.5),
    }[name]()


@pytest.mark.library("torch")
@pytest.mark.parametrize("name", ["mixture", "flow", "circle", "Paretos"])
def test_an_undeclared_support_is_found(name, xp):
    distribution, outside = undeclared(name)
    x = distribution.sample((3000,))
    assert cgof.composite_test(x, distribution, **OPTIONS).pvalue > 0.05
    middle = x.median()
    assert cgof.composite_test(middle + (x[:200] - middle) / 4, distribution, **OPTIONS).reject
    x[0] = outside
    with pytest.raises(ValueError, match="outside the support"):
        cgof.composite_test(x, distribution, **OPTIONS)


@pytest.mark.library("torch")
def test_a_subclass_does_not_inherit_the_quantiles_of_another_density(xp, rng):
    import torch

    class Wide(torch.distributions.Normal):
        def log_prob(self, x):
            return super().log_prob(x / 3) - np.log(3)

    model = models.from_torch(Wide, loc=0.0, scale=1.0)
    assert np.std(np.asarray(model.sample({}, rng, 2000))) == pytest.approx(3, rel=0.05)
    with pytest.raises(ValueError, match="sample and the log_density of Wide disagree"):
        cgof.composite_test(rng.normal(size=50), Wide(0.0, 1.0), **OPTIONS)


def bell(how):
    """Return a module with a normal's mean and log spread, which `energy` reaches in some way."""
    import torch

    class Bell(torch.nn.Module):
        def __init__(self):
            super().__init__()
            self.loc = torch.nn.Parameter(torch.zeros(1))
            self.log_scale = torch.nn.Parameter(torch.zeros(1))
            self.calls = np.zeros(1)
            self.energy = {
                "partial": functools.partial(Bell.forward, self),
                "lambda": lambda x: self(x),
                "default": lambda x, own=self: own(x),
            }.get(how)

        def forward(self, x):
            self.calls += 1
            return -(((x - self.loc) / self.log_scale.exp()) ** 2) / 2

    return torch.compile(Bell(), backend="eager") if how == "compiled" else Bell()


@pytest.mark.library("torch")
@pytest.mark.parametrize("how", ["partial", "lambda", "default", "compiled"])
def test_a_modules_weights_are_fitted_however_it_reaches_them(how, float64, rng):
    x, module = float64(rng.normal(3, 2, 100)), bell(how)
    model = Model(init=module, log_density=lambda p, x: (p.energy or p)(x))
    fitted, expected = cgof.fit(x, model).params, cgof.fit(x, models.Normal()).params
    assert fitted.loc.item() == pytest.approx(expected["loc"].item(), rel=1e-3)
    assert (fitted.energy or fitted)(fitted.loc).item() == 0
    assert module.loc.item() == module.calls.item() == 0


@pytest.mark.library("torch")
@pytest.mark.filterwarnings("ignore::DeprecationWarning")
def test_weights_that_cannot_be_fitted_are_refused(float64, rng):
    import torch

    x, module = float64(rng.normal(3, 2, 50)), bell(None)
    with pytest.raises(ValueError, match="ignored them all"):
        cgof.fit(x, Model(init=module, log_density=lambda _, x: module(x)))
    with pytest.raises(TypeError, match="traced or scripted"):
        Model(init=torch.jit.trace(module, torch.zeros(5)), log_density=lambda p, x: p(x))


@pytest.mark.library("torch")
def test_the_buffers_of_a_module_stay(float64, rng):
    import torch

    torch.manual_seed(0)
    net = torch.nn.utils.parametrizations.spectral_norm(torch.nn.Linear(2, 2)).double()
    with torch.no_grad():
        net.parametrizations.weight.original.normal_()  # The next call would move the buffers.
    x, before = float64(rng.normal(size=(40, 2))), [each.clone() for each in net.buffers()]
    cgof.fit(x, Model(init=net, log_density=lambda p, x: -(p(x) ** 2).sum(1)))
    with pytest.raises(ValueError, match=r"SpectralNorm layer .* \.eval\(\)"):
        cgof.fit(x, Model(init={}, log_density=lambda _, x: -(net(x) ** 2).sum(1)))
    torch.testing.assert_close(list(net.buffers()), before, rtol=0, atol=0)


@pytest.mark.library("jax")
def test_flax_keeps_tied_weights_and_batch_statistics(xp, rng):
    import jax
    from flax import linen, nnx

    class Tied(nnx.Module):
        def __init__(self):
            self.loc = self.scale = nnx.Param(xp.ones(1))

    def log_density(p, x):
        return -(((x - p.loc[...]) / p.scale[...]) ** 2) / 2

    x = rng.normal(3, 3, 200)
    fitted = cgof.fit(x, Model(init=Tied(), log_density=log_density)).params
    assert fitted.loc is fitted.scale
    assert fitted.loc[...].item() == pytest.approx(3, rel=0.2)

    net = linen.BatchNorm(use_running_average=True)
    init = net.init(jax.random.key(0), x[:, None])
    model = Model(init=init, log_density=lambda p, x: -(net.apply(p, x) ** 2).sum(1) / 2)
    fitted = cgof.fit(x[:, None], model).params
    assert {name: v.item() for name, v in fitted["batch_stats"].items()} == {"mean": 0, "var": 1}
    assert abs(fitted["params"]["scale"].item()) == pytest.approx(1 / 3, rel=0.2)


@pytest.mark.library("jax")
def test_a_jax_key_is_a_seed(xp, rng):
    import jax

    x, keys = rng.normal(size=30), [jax.random.key(0), jax.random.PRNGKey(0), jax.random.key(1)]
    first, same, other = (
        cgof.composite_test(x, models.Normal(), n_resamples=19, rng=key).null_distribution
        for key in keys
    )
    np.testing.assert_array_equal(first, same)
    assert not np.array_equal(first, other)
    for model in (models.Normal(0, 1), models.Normal(x, 1), models.Categorical([0.5, 0.5])):
        first, same, other = (model.sample({}, key, 30).tolist() for key in keys)
        assert first == same != other


def test_a_subclass_of_a_kernel_density_is_its_own_methods(rng):
    pytest.importorskip("sklearn.frozen")
    from sklearn.frozen import FrozenEstimator
    from sklearn.neighbors import KernelDensity

    class HalfDone(stats.gaussian_kde):
        def resample(self, size=None, seed=None):
            return np.exp(super().resample(size, seed))

    class Scipys(HalfDone):
        def logpdf(self, x):
            return super().logpdf(np.log(x)) - np.log(x)

    class Sklearns(KernelDensity):
        def score_samples(self, x):
            return super().score_samples(np.log(x)) - np.log(x).sum(axis=1)

        def sample(self, n_samples=1, random_state=None):
            return np.exp(super().sample(n_samples, random_state))

    logs = rng.normal(size=20)
    kde = Scipys(logs)
    (x, *others), width = kde.resample(240, seed=rng).reshape(3, -1), kde.covariance.item() ** 0.5
    for model in (kde, FrozenEstimator(Sklearns(bandwidth=width).fit(logs[:, None]))):
        assert sum(cgof.composite_test(each, model, **OPTIONS).reject for each in (x, *others)) < 2
        assert cgof.composite_test(3 * x, model, **OPTIONS).reject
    with pytest.raises(ValueError, match="sample and the log_density of HalfDone disagree"):
        cgof.composite_test(x, HalfDone(logs), **OPTIONS)


def test_a_scipy_family_whose_own_sampler_is_wrong_is_refused(rng):
    class Ramp(stats.rv_continuous):
        def _pdf(self, x):
            return 2 * x

        def _rvs(self, size=None, random_state=None):
            return random_state.random(size)

    with pytest.raises(ValueError, match=r"The sample and the .* of ramp disagree"):
        cgof.composite_test(rng.random(50), Ramp(a=0, b=1, name="ramp")(), **OPTIONS)


def test_a_stable_law_at_alpha_one_is_shifted_by_its_scale(rng):
    law = stats.levy_stable(1, 0.8, scale=20)
    model, x = models.from_scipy(law), law.rvs(3000, random_state=rng)
    assert stats.ks_2samp(model.sample({}, rng, 3000), x).pvalue > 0.01
    np.testing.assert_allclose(model.density({}, x[:3]), law.pdf(x[:3]))
    logs = model.log_cdf(model.fixed, x[:4].reshape(2, 2, 1))
    np.testing.assert_allclose(np.exp(logs).ravel(), law.cdf(x[:4]))


def test_a_histogram_stays_where_its_bins_are(rng):
    histogram = stats.rv_histogram(np.histogram(rng.normal(size=2000), 20), density=False)
    x = histogram.rvs(size=200, random_state=rng)
    assert cgof.composite_test(x, histogram, **OPTIONS).params == {"loc": 0, "scale": 1}
    assert cgof.composite_test(x / 2, histogram, **OPTIONS).reject


def test_a_floor_on_the_variances_of_a_mixture_is_named(rng):
    pytest.importorskip("sklearn")
    from sklearn.mixture import GaussianMixture

    x = rng.normal(size=(100, 2)) + 4 * rng.integers(2, size=(100, 1))
    with pytest.warns(UserWarning, match="reg_covar of GaussianMixture, 1e-06, makes up 99%"):
        cgof.composite_test(1e-4 * x, GaussianMixture(2), n_resamples=19, rng=0)
    result = cgof.composite_test(1e-4 * x, GaussianMixture(2, reg_covar=1e-14), **OPTIONS)
    assert not (result.reject or result.warnings)


@pytest.mark.filterwarnings("ignore:There are many ties")
@pytest.mark.parametrize("unit", [1e-4, 1e4])
def test_a_fixed_model_takes_a_blank_column(unit, rng):
    x = unit * rng.normal(size=(80, 3)) * [1, 0, 1]
    assert cgof.composite_test(x, stats.multivariate_normal([0] * 3, unit**2), **OPTIONS).reject
    with pytest.raises(ValueError, match="column 1 is constant"):
        cgof.composite_test(x, models.MultivariateNormal(), **OPTIONS)
