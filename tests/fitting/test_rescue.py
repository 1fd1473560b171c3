"""A fit from an `init` that ignores the data is as good as one from the truth, or else it warns."""

import numpy as np
import pytest
from numpy.testing import assert_allclose
from scipy import stats

import cgof
from cgof import MinimumDistance, Model

POSITIVE = (0, None)
STANDARD = {"loc": 0.0, "scale": 1.0}
PLACES = {"large": (1000.0, 50.0), "tiny": (2e-3, 1e-3), "distant": (10.0, 1.0)}


def standard(params, x):
    return (x - params["loc"]) / params["scale"]


def two_bumps(params, x):
    left, right = (-(((x - params[name]) / params["scale"]) ** 2) / 2 for name in ("a", "b"))
    return np.logaddexp(np.log(params["w"]) + left, np.log1p(-params["w"]) + right) - np.log(
        params["scale"]
    )


def g_and_k(params, z):
    skew = 1 + 0.8 * np.tanh(params["g"] * z / 2)
    return params["loc"] + params["scale"] * skew * (1 + z**2) ** params["k"] * z


def normal_noise(rng, n):
    return rng.normal(size=n)


def check(x, init, truth, bounds, slack=0.0, **parts):
    found, best = (cgof.fit(x, Model(init=i, bounds=bounds, **parts), rng=0) for i in (init, truth))
    assert found.converged
    assert found.discrepancy < 1.2 * best.discrepancy + slack


@pytest.mark.parametrize(("loc", "scale"), PLACES.values(), ids=PLACES)
@pytest.mark.parametrize(
    ("family", "log_density"),
    [
        (stats.t(4), lambda p, x: -2.5 * np.log1p(standard(p, x) ** 2 / 4)),
        (stats.laplace, lambda p, x: -abs(standard(p, x))),
        (stats.gennorm(4), lambda p, x: -(standard(p, x) ** 4)),
    ],
    ids=["t", "laplace", "quartic"],
)
def test_a_density(family, log_density, loc, scale, rng):
    x, truth = loc + scale * family.rvs(size=100, random_state=rng), {"loc": loc, "scale": scale}
    check(x, STANDARD, truth, {"scale": POSITIVE}, 0.002 / scale**2, log_density=log_density)


def test_a_score_that_jumps_is_followed(rng):
    model = Model(init={"loc": 0.0}, log_density=lambda p, x: -abs(x - p["loc"]))
    assert_allclose(cgof.fit(rng.laplace(1.5, size=300), model, rng=0).params["loc"], 1.5, atol=0.2)


@pytest.mark.parametrize("estimator", [None, "mle"])
def test_a_start_found_on_a_few_rows_is_refined_on_all(estimator, rng):
    x = rng.normal(1000, 50, size=3000)
    model = Model(
        init=STANDARD,
        bounds={"scale": POSITIVE},
        log_density=lambda p, x: -(standard(p, x) ** 2) / 2 - np.log(p["scale"]),
        normalized=True,
    )
    found, best = (
        cgof.fit(x, m, estimator=estimator, rng=0) for m in (model, cgof.models.Normal())
    )
    for name in STANDARD:
        assert_allclose(found.params[name], best.params[name], rtol=1e-5)


def test_a_simulator(rng):
    truth = {"loc": 1000.0, "scale": 50.0, "g": 1.0, "k": 0.3}
    x, bounds = g_and_k(truth, rng.normal(size=100)), {"scale": POSITIVE, "k": POSITIVE}
    init = STANDARD | {"g": 0.0, "k": 0.1}
    check(x, init, truth, bounds, 0.005, simulate=g_and_k, noise=normal_noise)


@pytest.mark.parametrize(
    ("sample", "truth", "discrete"),
    [
        (lambda p, rng, n: rng.exponential(1 / p["rate"], n), {"rate": 1000.0}, False),
        (lambda p, rng, n: rng.gamma(p["a"], p["scale"], n), {"a": 5.0, "scale": 40.0}, False),
        (lambda p, rng, n: rng.poisson(p["mean"], n), {"mean": 1000.0}, True),
    ],
    ids=["rate", "gamma", "poisson"],
)
def test_a_black_box(sample, truth, discrete, rng):
    init, bounds = dict.fromkeys(truth, 1.0), dict.fromkeys(truth, POSITIVE)
    check(sample(truth, rng, 200), init, truth, bounds, 0.005, sample=sample, discrete=discrete)


def test_a_correlation_far_from_the_origin(rng):
    def score(params, x):
        u = standard(params, x)
        return (params["r"] * u[:, ::-1] - u) / (1 - params["r"] ** 2) / params["scale"]

    truth = {"loc": np.array([1000.0, -20.0]), "scale": np.array([50.0, 30.0]), "r": -0.9}
    x = truth["loc"] + truth["scale"] * rng.multivariate_normal([0, 0], [[1, -0.9], [-0.9, 1]], 150)
    init = {"loc": np.zeros(2), "scale": np.ones(2), "r": 0.0}
    check(x, init, truth, {"scale": POSITIVE, "r": (-1, 1)}, score=score)


@pytest.mark.parametrize("estimator", [None, "mle"])
def test_a_mixture_keeps_both_components(estimator, rng):
    x = rng.choice([925, 1100], p=[0.4, 0.6], size=120) + rng.normal(0, 40, size=120)
    model = Model(
        init={"a": -1.0, "b": 1.0, "scale": 1.0, "w": 0.5},
        bounds={"scale": POSITIVE, "w": (0, 1)},
        log_density=two_bumps,
        normalized=True,
    )
    params = cgof.fit(x, model, estimator=estimator, rng=0).params
    assert_allclose(sorted([params["a"], params["b"]]), [925, 1100], atol=25)


@pytest.mark.parametrize(
    "parts",
    [
        {"log_density": lambda p, x: -(((x - p["loc"]) / 100) ** 2)},
        {"simulate": lambda p, z: p["loc"] + 100 * z, "noise": normal_noise},
    ],
    ids=["ksd", "mmd"],
)
def test_a_fit_that_is_nothing_like_the_data_warns(parts, rng):
    with pytest.warns(UserWarning, match="anywhere near the data"):
        assert not cgof.fit(rng.normal(size=50), Model(init={"loc": 0.0}, **parts), rng=0).converged


def test_an_optimizer_that_runs_away_warns(rng):
    model = Model(init={"loc": 0.0}, log_density=lambda p, x: -np.log1p((x - p["loc"]) ** 2))
    estimator = MinimumDistance(optimizer="L-BFGS-B")
    with pytest.warns(UserWarning, match="did not converge"):
        cgof.fit(rng.normal(1000, size=50), model, estimator=estimator, rng=0)


def test_a_parameter_that_runs_off_in_a_poor_fit_warns(rng):
    model = Model(init={"a": 2.0}, simulate=lambda p, z: z + np.arctan(p["a"]), noise=normal_noise)
    with pytest.warns(UserWarning, match="ran off"):
        cgof.fit(rng.normal(3, size=60), model, rng=0)


def test_an_optimiser_left_on_a_plateau_has_not_converged(rng):
    model = cgof.Model(
        init={"loc": 4.5},
        noise=lambda rng, n: rng.normal(size=n),
        simulate=lambda params, noise: params["loc"] + noise,
    )
    stopped = cgof.MinimumDistance(optimizer="Nelder-Mead", steps=1)
    with pytest.warns(UserWarning, match="did not converge"):
        found = cgof.fit(
            rng.normal(size=100), model, kernel=cgof.kernels.Gaussian(0.5), estimator=stopped
        )
    assert not found.converged
