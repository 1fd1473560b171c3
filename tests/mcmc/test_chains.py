"""`Model.sample` by Markov chains, against exact samplers and against BlackJAX."""

import numpy as np
import pytest
from scipy import special, stats

import cgof
from tests.kernels.definitions import host
from tests.recipes.points import densities
from tests.recipes.points.densities import BANANA, banana, banana_draws

N = 2000


def assert_alike(found, expected):
    """Compare each column, and two mixtures of them, by Kolmogorov and Smirnov's test."""
    d = found.shape[1]
    for axis in [*np.eye(d), np.arange(1, d + 1), np.cos(np.arange(d))]:
        assert stats.ks_2samp(found @ axis, expected @ axis).pvalue > 1e-3


def test_a_banana_from_one_point(asarray, rng):
    draws = banana().sample(BANANA, 0, N, start=asarray([[0.0, 0.0]]))
    assert type(draws) is type(asarray([0.0]))
    assert_alike(host(draws), banana_draws(BANANA, rng, 5 * N))


@pytest.mark.library("jax")
def test_a_funnel_against_blackjax():
    import jax

    blackjax = pytest.importorskip("blackjax")
    model, params = densities.funnel(jax.numpy)[0], {"a": 0.0, "b": 0.8}
    hmc = blackjax.hmc(lambda x: model.log_density(params, x[None])[0], 0.1, np.ones(4), 17)

    def chain(key):
        keys, first = jax.random.split(key, 60), hmc.init(jax.numpy.zeros(4))
        return jax.lax.scan(lambda s, key: (hmc.step(key, s)[0], None), first, keys)[0].position

    expected = jax.jit(jax.vmap(chain))(jax.random.split(jax.random.key(0), N))
    assert_alike(host(model.sample(params, 0, N, start=np.zeros((1, 4)))), host(expected))


def test_the_width_is_read_from_the_parameters_and_any_scale_is_found(rng):
    scales = np.array([1e-4, 1.0, 1e5])
    model = cgof.Model(
        init={"loc": np.zeros(3)}, log_density=lambda p, x: -(((x - p["loc"]) / scales) ** 2).sum(1)
    )
    draws = model.sample({"loc": 30 * scales}, 0, N)
    assert_alike(draws / scales, rng.normal(30, 0.5**0.5, (5 * N, 3)))


def test_a_width_that_the_model_does_not_show_is_asked_for():
    with pytest.raises(ValueError, match="start=data"):
        banana().sample(BANANA, 0, 10)


def test_a_constant_that_follows_the_rows_does_no_harm(rng):
    def log_density(params, x):
        logs = densities.banana_logs(BANANA, x)
        return logs - logs.max()

    draws = cgof.Model(init={}, log_density=log_density).sample({}, 0, N, start=[0, 0])
    assert_alike(draws, banana_draws(BANANA, rng, 5 * N))


@pytest.mark.parametrize(
    ("options", "start", "exact"),
    [
        (
            {"support": (0, None), "log_density": lambda p, x: np.sum(np.log(x) - x, axis=1)},
            [1, 1],
            lambda rng, n: rng.gamma(2, size=(n, 2)),
        ),
        (
            {"support": "simplex", "log_density": lambda p, x: np.log(x) @ [-0.5, 1, 4]},
            [0.2, 0.3, 0.5],
            lambda rng, n: rng.dirichlet([0.5, 2, 5], n),
        ),
        (
            {"support": "sphere", "log_density": lambda p, x: x @ [0, 3, 4]},
            [1, 0, 0],
            lambda rng, n: stats.vonmises_fisher.rvs([0, 0.6, 0.8], 5, n, rng),
        ),
        (
            {"values": [0.5, 2, 7], "log_density": lambda p, x: np.sum(np.log(x), axis=1)},
            [2, 2],
            lambda rng, n: rng.choice([0.5, 2, 7], (n, 2), p=np.array([0.5, 2, 7]) / 9.5),
        ),
        (
            {
                "support": (0, None),
                "discrete": True,
                "log_density": lambda p, x: x @ np.log([2, 50]) - special.gammaln(x + 1).sum(1),
            },
            [0, 0],
            lambda rng, n: rng.poisson([2, 50], (n, 2)),
        ),
    ],
    ids=["positive", "simplex", "sphere", "finite", "counts"],
)
def test_each_kind_of_support(options, start, exact, rng):
    draws = cgof.Model(init={}, **options).sample({}, 0, N, start=[start])
    assert_alike(draws, exact(rng, 5 * N))


def test_a_magnet_visits_both_of_its_phases(rng):
    draws = densities.ising().sample({"coupling": 1.5, "field": 0.02}, 0, N, start=np.ones((1, 10)))
    assert_alike(draws, densities.ising_draws(rng, 5 * N, coupling=1.5, field=0.02))


def test_far_modes_get_a_warning():
    model = cgof.Model(init={}, log_density=densities.far_modes)
    for start in [[8.0, 0.0]], [[8.0, 0.0], [-8.0, 0.0]]:
        with pytest.warns(UserWarning, match="have not mixed"):
            model.sample({}, 0, 10, start=start)


def test_a_density_with_no_integral_is_refused():
    model = cgof.Model(init={}, log_density=lambda p, x: x[:, 0] - x[:, 1] ** 2)
    with pytest.raises(ValueError, match="cannot be normalised"):
        model.sample({}, 0, 10, start=[0, 0])


def test_one_column_of_a_finite_set(rng):
    model = cgof.Model(init={}, values=[0.5, 2, 7], log_density=lambda p, x: np.log(x))
    counts = np.unique(model.sample({}, 0, N), return_counts=True)[1]
    assert stats.chisquare(counts, N * np.array([0.5, 2, 7]) / 9.5).pvalue > 1e-3
