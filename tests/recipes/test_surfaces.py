"""Spheres, simplices and finite sets: their families, their checks and their pictures."""

import numpy as np
import pytest
from numpy.testing import assert_allclose
from scipy import optimize, stats

import cgof
from cgof import models
from tests.kernels.definitions import host
from tests.recipes.points.densities import ising, ising_draws

QUICK = {"n_resamples": 39, "rng": 0}
MU = np.array([0, 0.6, 0.8])


def directions(rng, n=150, kappa=5):
    return stats.vonmises_fisher.rvs(MU, kappa, n, rng)


def unit_rows(x):
    return x / np.linalg.norm(x, axis=1, keepdims=True)


def shares(x):
    return x / x.sum(axis=1, keepdims=True)


def own_sphere(**options):
    return cgof.Model(init={"pull": np.ones(3)}, log_density=lambda p, x: x @ p["pull"], **options)


def own_simplex(**options):
    def log_density(params, x):
        return np.log(x) @ (params["alpha"] - 1)

    bounds = {"alpha": (0, None)}
    return cgof.Model(init={"alpha": np.ones(3)}, bounds=bounds, log_density=log_density, **options)


@pytest.mark.parametrize(("d", "kappa"), [(2, 0.01), (2, 300), (3, 5), (3, 1e5), (40, 60)])
def test_von_mises_fisher_against_scipy(d, kappa, rng):
    mu = unit_rows(rng.normal(size=(1, d)))[0]
    x, model = stats.vonmises_fisher.rvs(mu, kappa, 200, rng), models.VonMisesFisher()
    logs = model.log_density({"mu": mu, "kappa": kappa}, x)
    assert_allclose(logs, stats.vonmises_fisher.logpdf(x, mu, kappa), rtol=1e-7, atol=1e-7)
    for found, expected in zip(
        model.estimate(x).values(), stats.vonmises_fisher.fit(x), strict=True
    ):
        assert_allclose(found, expected, rtol=1e-5)


def test_dirichlet_against_scipy(rng):
    x, model = rng.dirichlet([0.4, 2, 9], 200), models.Dirichlet()
    assert_allclose(model.density({"alpha": [1, 2, 3]}, x), stats.dirichlet.pdf(x.T, [1, 2, 3]))
    best = optimize.minimize(lambda a: -stats.dirichlet.logpdf(x.T, np.exp(a)).sum(), np.zeros(3))
    assert_allclose(model.estimate(x)["alpha"], np.exp(best.x), rtol=1e-4)


@pytest.mark.parametrize("family", [models.VonMisesFisher, models.Dirichlet])
def test_every_backend_gives_the_answer_of_numpy(family, float64, rng):
    x = directions(rng, 40) if family is models.VonMisesFisher else rng.dirichlet([2, 3, 4], 40)
    found, expected = (
        cgof.composite_test(v, family(), n_resamples=19, rng=0) for v in (float64(x), x)
    )
    assert_allclose(host(found.null_distribution), expected.null_distribution, rtol=1e-4)


def test_the_ksd_on_a_sphere_against_a_double_sum(rng):
    x, width = directions(rng, 12), 0.4
    model, kernel = models.VonMisesFisher(MU, 5), cgof.kernels.Gaussian(width)
    found = cgof.ksd_test(x, model, kernel=kernel, bootstrap="wild", rank=None, **QUICK)

    def term(point, at):
        tangent, k = np.eye(3) - np.outer(point, point), kernel([point], [at]).item()
        return k * (tangent @ (5 * MU + (at - point) / width**2) - 2 * point)

    field = np.array([np.mean([term(point, at) for point in x], axis=0) for at in x])
    assert_allclose(found.witness(x), field, atol=1e-9)
    expected = 12 * np.sum(field * np.linalg.solve(kernel(x, x), field))
    assert found.statistic == pytest.approx(expected, rel=1e-4)


CASES = {
    "sphere": (directions, lambda rng: unit_rows(directions(rng, 300) * [3, 1, 1])),
    "simplex": (
        lambda rng: rng.dirichlet([2, 3, 4], 150),
        lambda rng: shares(np.exp(rng.normal(size=(300, 1)) * [1, 1, 0] + rng.random((300, 3)))),
    ),
    "finite": (
        lambda rng: ising_draws(rng, 150, 6),
        lambda rng: ising_draws(rng, 300, 6, missed=0.5),
    ),
}


@pytest.mark.parametrize(
    ("space", "model", "test"),
    [
        ("sphere", models.VonMisesFisher(), cgof.composite_test),
        ("sphere", models.VonMisesFisher(), cgof.mmd_test),
        ("sphere", own_sphere(support="sphere"), cgof.composite_test),
        ("sphere", cgof.ExponentialFamily(lambda x: x, support="sphere"), cgof.ksd_test),
        ("simplex", models.Dirichlet(), cgof.ksd_test),
        ("simplex", own_simplex(support="simplex"), cgof.composite_test),
        ("finite", ising(), cgof.composite_test),
    ],
)
def test_a_true_model_is_kept_and_a_wrong_one_rejected(space, model, test, rng):
    true, wrong = (test(draw(rng), model, **QUICK) for draw in CASES[space])
    assert (true.reject, wrong.reject) == (False, True)
    figure = pytest.importorskip("matplotlib.figure").Figure()
    fit, misfit, _ = wrong.plot(figure.subplots(1, 3))
    assert "data" in fit.get_legend_handles_labels()[1]
    assert misfit.collections or misfit.images
    assert {"sphere": "map", "simplex": "corner", "finite": "column"}[space] in fit.get_xlabel()


def test_a_missed_coupling_is_named_and_the_fit_is_the_likeliest(rng):
    x = ising_draws(rng, 400, 4, missed=0.6)
    result = cgof.composite_test(x, ising(), **QUICK)
    assert "0 and 2" in result.departure or "1 and 3" in result.departure
    states = np.unique(x, axis=0)
    assert len(states) == 16

    def loss(theta):
        logs = ising().log_density(dict(zip(result.params, theta, strict=True)), np.r_[states, x])
        return np.log(np.exp(logs[:16]).sum()) - logs[16:].mean()

    assert_allclose(list(result.params.values()), optimize.minimize(loss, [0, 0]).x, atol=0.03)


@pytest.mark.parametrize(
    ("space", "model", "argument"),
    [
        ("sphere", own_sphere(), 'support="sphere"'),
        ("simplex", own_simplex(support=(0, 1)), 'support="simplex"'),
        (
            "finite",
            cgof.Model(init={}, log_density=lambda _, x: x[:, 0] * x[:, 1]),
            r"values=\[-1, 1",
        ),
    ],
)
def test_an_undeclared_support_is_the_one_warning(space, model, argument, rng):
    with pytest.warns(UserWarning, match=argument) as caught:
        assert cgof.composite_test(CASES[space][0](rng), model, **QUICK).reject
    assert len(caught) == 1


def test_rounding_passes_and_a_row_off_the_support_is_named(rng):
    for space, model in ("sphere", models.VonMisesFisher()), ("simplex", models.Dirichlet()):
        x = np.round(CASES[space][0](rng), 3)
        assert cgof.composite_test(x, model, **QUICK).n_observations == len(x)
        x[17] *= 1.02
        with pytest.raises(ValueError, match="Row 17"):
            cgof.composite_test(x, model)
    x = ising_draws(rng, 30, 4)
    x[5, 2] = 0
    with pytest.raises(ValueError, match="row 5 of column 2"):
        cgof.composite_test(x, ising())


@pytest.mark.parametrize(
    ("options", "words"),
    [
        ({"support": "ball"}, '"sphere" or "simplex"'),
        ({"values": [1, 1]}, "two or more different"),
        ({"values": [0, 1], "support": (0, 1)}, "Leave support out"),
        ({"support": "sphere", "discrete": True}, "is continuous"),
    ],
)
def test_a_support_that_makes_no_sense(options, words):
    with pytest.raises(ValueError, match=words):
        own_sphere(**options)


def test_compare_tries_the_family_of_the_surface(rng):
    assert cgof.compare(directions(rng), **QUICK).plausible == ["VonMisesFisher"]
    assert cgof.compare(rng.dirichlet([2, 3, 4], 100), **QUICK).plausible == ["Dirichlet"]
