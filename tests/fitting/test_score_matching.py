"""A density with features far finer than the kernel biases the minimum-KSD fit."""

import numpy as np
import pytest

import cgof


def ring_score(params, x):
    radius = np.linalg.norm(x, axis=-1, keepdims=True)
    return -(radius - params["radius"]) / params["width"] ** 2 * x / radius


def ring_sample(params, rng, n):
    grid = np.linspace(0, params["radius"] + 6 * params["width"], 2000)
    mass = np.cumsum(grid * np.exp(-(((grid - params["radius"]) / params["width"]) ** 2) / 2))
    radius, angle = np.interp(rng.random(n), mass / mass[-1], grid), rng.uniform(0, 2 * np.pi, n)
    return radius[:, None] * np.stack([np.cos(angle), np.sin(angle)], axis=1)


RING = cgof.Model(
    init={"radius": 1.0, "width": 1.0},
    bounds={"radius": (0, None), "width": (0, None)},
    score=ring_score,
    sample=ring_sample,
)
THIN = {"radius": 3.0, "width": 0.3}


@pytest.mark.filterwarnings("ignore:The misfit may lie")  # as a chance rejection can say
def test_the_front_door_fits_a_thin_ring_and_keeps_it():
    rings = [RING.sample(THIN, seed, 200) for seed in range(6)]
    results = [cgof.composite_test(ring, RING, n_resamples=19, rng=0) for ring in rings]
    assert [r.params["width"] for r in results] == pytest.approx([0.3] * 6, rel=0.2)
    assert sum(result.reject for result in results) <= 2  # 3 has probability 0.002


@pytest.mark.filterwarnings("ignore:The rejection may be")
def test_ksd_test_does_not_reject_a_thin_ring_in_silence():
    rings = [RING.sample(THIN, seed, 200) for seed in range(6)]
    results = [cgof.ksd_test(ring, RING, n_resamples=19, rng=0) for ring in rings]
    assert any("too wide" in warning for result in results for warning in result.warnings)
    assert sum(result.reject and not result.warnings for result in results) <= 1


def test_score_matching_a_normal_gives_the_sample_moments_and_no_false_alarm(rng):
    model = cgof.Model(
        init={"loc": 0.0, "scale": 1.0},
        bounds={"scale": (0, None)},
        log_density=lambda params, x: -0.5 * ((x - params["loc"]) / params["scale"]) ** 2,
    )
    two_modes = 40 + rng.normal(size=100) + rng.choice([-3, 3], size=100)
    result = cgof.composite_test(two_modes, model, n_resamples=19, rng=0)
    assert result.estimator == "score matching"
    assert result.params["loc"] == pytest.approx(two_modes.mean(), rel=1e-4)
    assert result.params["scale"] == pytest.approx(two_modes.std(), rel=1e-3)
    assert cgof.ksd_test(two_modes, model, n_resamples=19, rng=0).reject
