import numpy as np
import pytest
from scipy import stats

from cgof._arrays.backend import backend_of, to_host
from cgof.models import ToggleSwitch


def by_the_paper(p, noise):
    def draw(mean, sd, uniform):
        return stats.truncnorm.isf(uniform, -mean / sd, np.inf, loc=mean, scale=sd)

    u = v = np.full(len(noise), 10.0)
    for t in range(noise.shape[1] // 2):
        u, v = (
            draw(u + p["alpha1"] / (1 + v ** p["beta1"]) - (1 + 0.03 * u), 0.5, noise[:, 2 * t]),
            draw(
                v + p["alpha2"] / (1 + u ** p["beta2"]) - (1 + 0.03 * v), 0.5, noise[:, 2 * t + 1]
            ),
        )
    return draw(p["mu"] + u, p["mu"] * p["sigma"] / u ** p["gamma"], noise[:, -1])


def test_the_published_parameters_give_the_known_summary():
    model = ToggleSwitch()
    y = model.sample(model.init, 0, 10_000)
    assert y.mean() == pytest.approx(761, abs=12)
    assert y.std() == pytest.approx(336, abs=6)
    quantiles = np.quantile(y, [0.1, 0.25, 0.5, 0.75, 0.9])
    np.testing.assert_allclose(quantiles, [261, 376, 984, 1017, 1041], rtol=0.04)


def test_simulate_follows_the_equations(asarray, rtol, rng):
    model = ToggleSwitch(12)
    noise = model.noise(rng, 30)
    y = model.simulate({k: asarray(v) for k, v in model.init.items()}, asarray(noise))
    assert y.dtype == asarray(0.0).dtype
    np.testing.assert_allclose(to_host(y), by_the_paper(model.init, noise), rtol=20 * rtol)


@pytest.mark.library("jax", "torch")
def test_simulate_is_differentiable(float64, rng):
    model = ToggleSwitch(12)
    noise, point = model.noise(rng, 10), np.array(list(model.init.values()))

    def simulate(values):
        return model.simulate({k: values[i] for i, k in enumerate(model.init)}, noise)

    _, found = backend_of(float64(point)).jacobian(simulate, float64(point), None)
    expected = [(simulate(point + h) - simulate(point - h)) / 2e-6 for h in 1e-6 * np.eye(7)]
    np.testing.assert_allclose(to_host(found), expected, rtol=1e-4, atol=1e-5)


@pytest.mark.parametrize("sets", [[0], [1, 0, 1, 0, 1, 1]])
def test_a_batch_equals_its_rows(rng, sets):
    model = ToggleSwitch(10)
    members = {name: rng.uniform(*ends, 6) for name, ends in model.start_ranges.items()}
    members["alpha1"][4] = np.nan
    noise = np.stack([model.noise(rng, 40) for _ in range(2)])[sets]
    expected = [
        model.simulate({name: v[i] for name, v in members.items()}, noise[i % len(sets)])
        for i in range(6)
    ]
    np.testing.assert_allclose(model.simulate(members, noise)[..., 0], expected, rtol=1e-8)


def test_samples_and_simulations_have_one_distribution(rng):
    model = ToggleSwitch(15)
    samples = model.sample(model.init, rng, 20_000)
    assert len(np.unique(samples)) == 20_000
    simulations = model.simulate(model.init, model.noise(rng, 20_000))
    assert stats.ks_2samp(samples, simulations).pvalue > 0.001


def test_trajectories_start_at_ten_and_settle_on_one_gene():
    model = ToggleSwitch()
    u, v = model.trajectories(model.init, 0, 100)
    assert u.shape == v.shape == (100, 301)
    assert np.all(u[:, 0] == 10)
    assert min(u.min(), v.min()) > 0
    assert np.all((u[:, -1] > 100) != (v[:, -1] > 100))


@pytest.mark.parametrize("steps", [0, -1, 2.5, True, "20"])
def test_steps_must_be_a_positive_integer(steps):
    with pytest.raises(ValueError, match="positive integer"):
        ToggleSwitch(steps)
