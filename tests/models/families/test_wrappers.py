"""Weibull, the new families of counts, `Truncated` and `ZeroInflated`, against SciPy."""

import numpy as np
import pytest
from scipy import optimize, stats

import cgof
from cgof import estimators, models
from cgof._arrays.backend import backend_of, to_host
from cgof.models import Truncated, ZeroInflated


class Cut:
    def __init__(self, base, low, high):
        self.base, self.low, self.high = base, low, high
        self.before = low - hasattr(base, "pmf")

    def density(self, x):
        inside = (x >= self.low) & (x <= self.high)
        return (
            inside * density(self.base, x) / (self.base.sf(self.before) - self.base.sf(self.high))
        )

    def cdf(self, x):
        top = self.base.sf(self.before)
        return np.clip((top - self.base.sf(x)) / (top - self.base.sf(self.high)), 0, 1)


class WithZeros:
    def __init__(self, base, zero, discrete):
        self.base, self.zero, self.discrete = base, zero, discrete

    def density(self, x):
        own = np.where((x != 0) | self.discrete, density(self.base, x), 0)
        return self.zero * (x == 0) + (1 - self.zero) * own

    def cdf(self, x):
        return self.zero * (x >= 0) + (1 - self.zero) * self.base.cdf(x)


def density(reference, x):
    return next(getattr(reference, m) for m in ("density", "pmf", "pdf") if hasattr(reference, m))(
        x
    )


def users_gamma(normalized):
    def log_density(p, x):
        logs = stats.gamma.logpdf(x, p["a"], scale=p["scale"])
        return logs if normalized else logs + 3 * p["a"]

    return cgof.Model(
        init={"a": 1.0, "scale": 1.0},
        bounds={"a": (0, None), "scale": (0, None)},
        support=(0, None),
        log_density=log_density,
        normalized=normalized,
    )


GAMMA, RAIN = {"a": 2.0, "scale": 3.0}, WithZeros(stats.gamma(2, scale=3), 0.4, False)
FORMULAS = [
    (models.Weibull(), {"c": 1.7, "scale": 3.0}, stats.weibull_min(1.7, scale=3)),
    (models.NegativeBinomial(), {"mu": 6.0, "size": 2.0}, stats.nbinom(2, 0.25)),
    (models.Binomial(12), {"p": 0.3}, stats.binom(12, 0.3)),
    (Truncated(models.Normal(), 0, 6), {"loc": 2.0, "scale": 1.5}, Cut(stats.norm(2, 1.5), 0, 6)),
    (Truncated(models.Exponential(), 40), {"scale": 1.0}, Cut(stats.expon(), 40, np.inf)),
    (ZeroInflated(models.Gamma()), GAMMA | {"zero": 0.4}, RAIN),
    (
        ZeroInflated(models.Poisson()),
        {"mu": 2.0, "zero": 0.3},
        WithZeros(stats.poisson(2), 0.3, True),
    ),
    (
        ZeroInflated(Truncated(models.Poisson(), low=1)),
        {"mu": 2.0, "zero": 0.3},
        WithZeros(Cut(stats.poisson(2), 1, np.inf), 0.3, True),
    ),
]
ON_HOST = [
    (ZeroInflated(models.from_scipy(stats.gamma, loc=0)), GAMMA | {"zero": 0.4}, RAIN),
    (ZeroInflated(users_gamma(True)), GAMMA | {"zero": 0.4}, RAIN),
    (ZeroInflated(users_gamma(False)), GAMMA | {"zero": 0.4}, RAIN),
    (Truncated(users_gamma(True), 1, 12), GAMMA, Cut(stats.gamma(2, scale=3), 1, 12)),
    (Truncated(stats.poisson, 1, 5), {"mu": 2.0}, Cut(stats.poisson(2), 1, 5)),
]


def each_of(cases):
    return pytest.mark.parametrize(
        ("model", "params", "reference"), cases, ids=[c[0].name for c in cases]
    )


@each_of(FORMULAS + ON_HOST)
def test_density_tails_and_draws(model, params, reference):
    x = np.array([-np.inf, -1, 0, 0.5, 1, 2, 3.5, 5, 6, 12, 40, 41, np.inf])
    with np.errstate(all="ignore"):
        cdf, heights = reference.cdf(x), density(reference, x[1:-1])
        np.testing.assert_allclose(np.exp(model.log_cdf(params, x)), cdf, atol=1e-4)
        np.testing.assert_allclose(np.exp(model.log_sf(params, x)), 1 - cdf, atol=1e-4)
        np.testing.assert_allclose(model.density(params, x[1:-1]), heights, rtol=1e-4, atol=1e-12)
        simulated = model.simulate(params, model.noise(np.random.default_rng(0), 4000))
    for draws in model.sample(params, 0, 4000), simulated:
        np.testing.assert_allclose((draws[:, None] <= x).mean(axis=0), cdf, atol=0.03)


def check_likeliest(model, params, x, found):
    def loss(logs):
        return -np.sum(model.log_density(dict(zip(params, np.exp(logs), strict=True)), x))

    with np.errstate(all="ignore"):
        best = optimize.minimize(loss, np.log(list(params.values())), method="Nelder-Mead")
    np.testing.assert_allclose([to_host(found[k]) for k in params], np.exp(best.x), rtol=3e-3)


@each_of([FORMULAS[0], FORMULAS[1], FORMULAS[-1]])
def test_maximum_likelihood_on_every_backend(model, params, reference, float64):
    x = model.sample(params, 1, 200)
    fit = backend_of(float64(x)).jit(lambda x: estimators.maximum_likelihood(x, model))
    check_likeliest(model, params, x, fit(float64(x)))


@pytest.mark.filterwarnings("ignore:.*corrected bootstrap rejects too often")
@each_of(FORMULAS + ON_HOST)
def test_fit_and_tests(model, params, reference):
    x = model.sample(params, 1, 100)
    check_likeliest(model, params, x, cgof.fit(x, model, estimator="mle").params)
    test = cgof.mmd_test if model.discrete or "zero" in params else cgof.ksd_test
    assert test(x, model, bootstrap="corrected", rng=0).pvalue > 0.01


def test_trials_that_differ_by_row():
    n = np.random.default_rng(0).integers(0, 30, 50)
    model = models.Binomial(n)
    x = model.sample({"p": 0.3}, 0, 50)
    for part, expected in (
        (model.log_density, stats.binom.logpmf),
        (model.log_sf, stats.binom.logsf),
    ):
        np.testing.assert_allclose(part({"p": 0.3}, x), expected(x, n, 0.3), atol=1e-12)
        by_row = part({"p": np.full(50, 0.3)}, x[:, None, None])[:, 0]
        np.testing.assert_allclose(by_row, expected(x, n, 0.3), atol=1e-12)
    assert estimators.maximum_likelihood(x, model)["p"] == pytest.approx(x.sum() / n.sum())
    with pytest.raises(ValueError, match="Use composite_test"):
        cgof.mmd_test(x, model)
    with pytest.raises(ValueError, match="has 49, but the n of Binomial has 50"):
        cgof.composite_test(x[1:], model)
    with pytest.raises(ValueError, match="successes in"):
        cgof.composite_test(x[::-1], model)


@pytest.mark.parametrize(
    ("make", "message"),
    [
        (lambda: cgof.fit(np.eye(9, 2), models.MultivariateNormal(2)), "is the mean"),
        (lambda: models.Binomial(2.5), "number of trials"),
        (lambda: models.Binomial(5, p=1.5), "between 0 and 1"),
        (lambda: Truncated(models.Normal()), "low, for high"),
        (lambda: Truncated(models.Normal(), 2, 1), "low < high"),
        (lambda: Truncated(models.Gamma(), high=-1), "at most one value"),
        (lambda: Truncated(ZeroInflated(models.Gamma()), 1), "family within"),
        (lambda: ZeroInflated(ZeroInflated(models.Poisson())), "already"),
        (lambda: ZeroInflated(models.Poisson(), zero=1), "share"),
        (lambda: ZeroInflated(models.ToggleSwitch()), "simulator"),
        (lambda: cgof.fit([0, 0, 0, 0, 1.5], ZeroInflated(models.Gamma())), "besides zero"),
        (lambda: cgof.fit([0.5, 2, 3, 4], Truncated(models.Gamma(), 1)), "outside the support"),
    ],
)
def test_refusals(make, message):
    with pytest.raises(ValueError, match=message):
        make()


@pytest.mark.library("torch", "strict")
@pytest.mark.parametrize("case", [3, 5], ids=["Truncated", "ZeroInflated"])
def test_one_answer_on_every_backend(case, float64):
    model, params, _ = FORMULAS[case]
    x, test = model.sample(params, 1, 150), cgof.mmd_test if "zero" in params else cgof.ksd_test
    options = {"bootstrap": "corrected", "n_resamples": 19, "rng": 0}
    found, expected = (test(data, model, **options) for data in (float64(x), x))
    assert found.statistic == pytest.approx(expected.statistic, rel=0.02)


def test_zeros_leave_the_fit_of_a_free_end_alone(rng):
    amounts = 1 + rng.gamma(0.8, 8, 60)
    found = estimators.maximum_likelihood(np.pad(amounts, (40, 0)), ZeroInflated(stats.gamma))
    expected = estimators.maximum_likelihood(amounts, stats.gamma) | {"zero": 0.4}
    np.testing.assert_allclose([found[name] for name in expected], [*expected.values()], rtol=0.01)
