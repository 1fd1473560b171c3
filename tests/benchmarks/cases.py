"""Each case does its imports and returns `call(seed)`, which runs one whole test."""

import numpy as np

import cgof
from cgof import kernels, models

RESAMPLES = 300


def converter(backend):
    if backend == "jax":
        import jax

        jax.config.update("jax_enable_x64", True)
        jax.numpy.zeros(1)
        return jax.numpy.asarray
    if backend == "torch":
        import torch

        return torch.asarray
    return np.asarray


def draws(seed, shape):
    return np.random.default_rng(seed).normal(size=shape)


def paper_test(backend, name, n, n_simulations):
    asarray, test = converter(backend), getattr(cgof, name)
    options = {"n_resamples": RESAMPLES, "progress": False}
    if n_simulations:
        options["n_simulations"] = n_simulations
    return lambda seed: test(asarray(draws(seed, n)), models.Normal(), rng=seed, **options).pvalue


def front_door(n, d, family="Normal", n_resamples=999, df=None):
    rng = np.random.default_rng(0)
    data = rng.gamma(3, size=n) if family == "Gamma" else rng.normal(size=(n, d))
    if df:
        data /= np.sqrt(rng.chisquare(df, size=(n, 1)) / df)
    model = models.MultivariateNormal() if d > 1 else getattr(models, family)()

    def call(seed):
        result = cgof.composite_test(data, model, n_resamples=n_resamples, rng=seed, progress=False)
        path = "exact" if result.rank is None else f"rank {result.rank}"
        return f"{result.bootstrap}, {path}, p = {result.pvalue:.3f}"

    return call


def toggle_switch(backend):
    truth = {"alpha1": 22, "alpha2": 12, "beta1": 4, "beta2": 4.5}
    truth |= {"mu": 325, "sigma": 0.25, "gamma": 0.15}
    data = converter(backend)(models.ToggleSwitch(300).sample(truth, 0, 400))
    lengthscales = (20, 40, 80, 100, 130, 200, 400, 800, 1000)
    options = {"kernel": kernels.Average(*map(kernels.Gaussian, lengthscales))}
    model = models.ToggleSwitch(20)
    return lambda seed: (
        cgof.mmd_test(data, model, bootstrap="corrected", rng=seed, **options).pvalue
    )


def slow_simulator(workers):
    def sample(params, rng, n):
        level = np.zeros(n)
        for _ in range(2000):
            level = 0.99 * level + rng.normal(size=n)
        return params["loc"] + params["scale"] * level / 7

    model = cgof.Model(init={"loc": 0.0, "scale": 1.0}, bounds={"scale": (0, None)}, sample=sample)
    options = {"n_resamples": 99, "rng": 0, "workers": workers, "progress": False}
    return lambda seed: cgof.mmd_test(draws(0, 100), model, **options).pvalue


def plain_jax(n):
    from plain_jax import ksd_test

    return lambda seed: float(ksd_test(draws(seed, n), seed, RESAMPLES))


def scipy_test(family, n):
    from scipy import stats

    rng = np.random.default_rng(0)
    data = rng.gamma(3, size=n) if family == "gamma" else rng.normal(size=n)
    options = {"n_mc_samples": RESAMPLES, "known_params": {"loc": 0} if family == "gamma" else {}}
    distribution = getattr(stats, family)
    return lambda seed: stats.goodness_of_fit(distribution, data, rng=seed, **options).pvalue


def henze_zirkler(n, d):
    import pingouin

    return lambda seed: float(pingouin.multivariate_normality(draws(seed, (n, d))).pval)
