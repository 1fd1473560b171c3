"""The pure bootstraps, against loops over their replicates."""

import numpy as np
import pytest
from numpy.testing import assert_allclose

from cgof import bootstraps, ksd_squared
from cgof.estimators import MmdResidual, SteinResidual
from tests.kernels.definitions import SMOOTH, differences, host, matrix, run, stein_matrix

KERNEL, DEFINITION = SMOOTH["imq"]
N, M = 12, 17


@pytest.fixture
def check(asarray, dtype):
    """Compare a function of arrays, compiled where that can be done, with what it should give."""

    def compare(function, arrays, expected):
        found = np.hstack([host(part) for part in run(function, *map(asarray, arrays))])
        assert_allclose(found, expected, rtol=1e-6 if dtype == "float64" else 2e-3)

    return compare


def draw_signs(rng, width):
    return rng.choice([-1.0, 1.0], size=(5, width))


def test_wild_ksd(check, rng):
    (x, scores), signs = rng.normal(size=(2, N, 2)), draw_signs(rng, N)
    terms = stein_matrix(DEFINITION, x, scores)
    check(
        lambda x, scores, signs: bootstraps.wild(SteinResidual(x, scores, KERNEL), signs),
        (x, scores, signs),
        [w @ terms @ w / N for w in (np.ones(N), *signs)],
    )


def test_wild_mmd(check, rng):
    (x, y), signs = rng.normal(size=(2, N, 2)), draw_signs(rng, N)
    across = matrix(DEFINITION, x, y)
    terms = matrix(DEFINITION, x, x) + matrix(DEFINITION, y, y) - across - across.T
    check(
        lambda x, y, signs: bootstraps.wild(MmdResidual(x, y, KERNEL), signs),
        (x, y, signs),
        [w @ terms @ w / N for w in (np.ones(N), *signs)],
    )


def test_a_corrected_ksd_replicate_is_the_minimum_of_the_wild_one(check, rng):
    (x, scores, *tangents), signs = rng.normal(size=(4, N, 2)), draw_signs(rng, N)
    values, terms = matrix(DEFINITION, x, x), stein_matrix(DEFINITION, x, scores)
    gram = np.array([[np.mean(values * (a @ b.T)) for b in tangents] for a in tangents])
    # ξ(x_i) with scores s + t is ξ(x_i) + t_i k(x_i, ·), which gives ⟨ξ(x_i), t_j k(x_j, ·)⟩.
    both = np.concatenate([x, x])
    overlaps = [
        (stein_matrix(DEFINITION, both, np.concatenate([scores, scores + t]))[:N, N:] - terms)
        for t in tangents
    ]

    def left(w):
        gradient = np.array([np.mean(w[:, None] * overlap) for overlap in overlaps])
        return w @ terms @ w / N - N * gradient @ np.linalg.solve(gram, gradient)

    check(
        lambda x, s, t, signs: bootstraps.corrected(SteinResidual(x, s, KERNEL, t), signs),
        (x, scores, tangents, signs),
        [left(w) for w in (np.ones(N), *signs)],
    )


def test_a_corrected_mmd_replicate_centres_each_sample(check, rng):
    x, (y, *tangents) = rng.normal(size=(N, 2)), rng.normal(size=(3, M, 2))
    signs, points, zero = draw_signs(rng, N + M), np.concatenate([x, y]), np.zeros(2)

    def embedding_slopes(at):
        def embedding(theta):
            return matrix(DEFINITION, at, y + np.tensordot(theta, tangents, 1)).mean(axis=1)

        return differences(embedding, zero, 1e-4)

    def mean_slopes(theta):
        return embedding_slopes(y + np.tensordot(theta, tangents, 1)).mean(axis=1)

    def left(data_weights, model_weights):
        weights = np.concatenate([-data_weights / N, model_weights / M])
        gradient = embedding_slopes(points) @ weights
        absorbed = gradient @ np.linalg.solve(differences(mean_slopes, zero, 1e-4), gradient)
        return N * (weights @ matrix(DEFINITION, points, points) @ weights - absorbed)

    replicates = [left(w[:N] - w[:N].mean(), w[N:] - w[N:].mean()) for w in signs]
    check(
        lambda x, y, t, signs: bootstraps.corrected(MmdResidual(x, y, KERNEL, t), signs),
        (x, y, tangents, signs),
        [left(np.ones(N), np.ones(M)), *replicates],
    )


def test_with_no_parameters_the_corrected_ksd_is_the_wild_one(rng):
    residual, signs = SteinResidual(*rng.normal(size=(2, N, 2)), KERNEL), draw_signs(rng, N)
    corrected, wild = bootstraps.corrected(residual, signs), bootstraps.wild(residual, signs)
    assert_allclose(np.hstack(corrected), np.hstack(wild))


def test_parametric_refits_each_replicate(check, xp, rng):
    draws = rng.normal(size=(5, N, 2))

    def replicates(theta, draws):
        return [
            bootstraps.parametric(
                theta,
                draws,
                sample=lambda theta, draws: theta + draws,
                estimate=lambda x: xp.mean(x, axis=-2, keepdims=True),
                discrepancy=lambda x, means: ksd_squared(x, means - x, KERNEL),
            )
        ]

    expected = [N * stein_matrix(DEFINITION, x, x.mean(axis=0) - x).mean() for x in draws + 2]
    check(replicates, ([2, 2], draws), expected)


def test_the_wild_mmd_needs_a_simulation_for_each_observation(rng):
    residual = MmdResidual(rng.normal(size=(N, 1)), rng.normal(size=(M, 1)), KERNEL)
    with pytest.raises(ValueError, match=f"{N} signs and {N} simulations"):
        bootstraps.wild(residual, draw_signs(rng, N))
