"""Residuals and the pure estimators, against differences and SciPy."""

import numpy as np
import pytest
from numpy.testing import assert_allclose
from scipy.optimize import minimize

from cgof import kernels, ksd_squared, mmd_squared
from cgof.estimators import Geometry, MmdResidual, SteinResidual, closed_form, gauss_newton
from tests.kernels import definitions
from tests.kernels.definitions import DIFFERENTIABLE, SMOOTH, differences, host, matrix, run

KERNEL = kernels.Gaussian(1.5)


def check_stein_residual(name, shape, convert, rng):
    kernel, definition = DIFFERENTIABLE[name]
    (x, scores, *tangents), points = rng.normal(size=(4, *shape)), rng.normal(size=(3, shape[1]))

    def evaluate(x, scores, tangents, points):
        residual = SteinResidual(x, scores, kernel, tangents)
        return residual.geometry(), residual.at(points)

    def moved(theta):
        return scores + np.tensordot(theta, tangents, 1)

    def distance(theta):
        return definitions.stein_matrix(definition, x, moved(theta)).mean()

    def field(theta):
        return definitions.stein_field(definition, x, moved(theta), points)

    found, values = run(evaluate, *map(convert, (x, scores, tangents, points)))
    zero, flat = np.zeros(2), matrix(definition, x, x) / len(x) ** 2
    assert_allclose(host(found.distance), distance(zero), rtol=1e-3 if "1.5" in name else 1e-5)
    assert_allclose(host(found.gradient), differences(distance, zero, 1.0) / 2, atol=1e-7)
    gram = [[np.sum(flat * (a @ b.T)) for b in tangents] for a in tangents]
    assert_allclose(host(found.gram), gram, atol=1e-10)
    assert_allclose(host(values), [field(zero), *differences(field, zero, 1.0)], atol=1e-7)


def check_mmd_residual(name, shape, convert, rng):
    kernel, definition = SMOOTH[name]
    y, *tangents = rng.normal(size=(3, *shape))
    x, points = rng.normal(size=(shape[0] + 3, shape[1])), rng.normal(size=(3, shape[1]))

    def evaluate(x, y, tangents, points):
        residual = MmdResidual(x, y, kernel, tangents)
        return residual.geometry(), residual.at(points)[..., 0]

    def moved(theta):
        return y + np.tensordot(theta, tangents, 1)

    def witness(theta):
        return matrix(definition, points, moved(theta)).mean(1) - matrix(
            definition, points, x
        ).mean(1)

    def overlap_slopes(theta):
        return differences(lambda t: matrix(definition, moved(theta), moved(t)).mean(), zero, 1e-4)

    found, values = run(evaluate, *map(convert, (x, y, tangents, points)))
    zero = np.zeros(2)
    slopes = differences(lambda theta: definitions.mmd(definition, x, moved(theta)), zero)
    assert_allclose(host(found.distance), definitions.mmd(definition, x, y), rtol=1e-9)
    assert_allclose(host(found.gradient), slopes / 2, atol=1e-7)
    gram = differences(overlap_slopes, zero, 1e-4)
    assert_allclose(host(found.gram), gram, rtol=2e-3 if "1.5" in name else 1e-5, atol=1e-6)
    assert_allclose(host(values), [witness(zero), *differences(witness, zero)], atol=1e-7)


@pytest.mark.parametrize("d", [1, 2, 5, 20])
@pytest.mark.parametrize("name", DIFFERENTIABLE)
def test_the_geometry_of_every_kernel(name, d, rng):
    check_stein_residual(name, (5, d), np.array, rng)
    if name in SMOOTH:
        check_mmd_residual(name, (5, d), np.array, rng)


@pytest.mark.parametrize("check", [check_stein_residual, check_mmd_residual])
@pytest.mark.parametrize(("name", "shape"), [("gaussian", (530, 1)), ("nested", (6, 2))])
def test_the_geometry_on_each_backend(check, name, shape, float64, rng):
    check(name, shape, float64, rng)


@pytest.mark.parametrize("ridge", [0.0, 0.05])
def test_the_closed_form_is_the_minimum(ridge, asarray, dtype, rng):
    x = rng.normal(1, 2, size=(2, 30, 1))
    slopes = np.stack([np.ones_like(x), 2 * x], axis=1)

    def solve(x, slopes):
        return closed_form(SteinResidual(x, 0 * x, KERNEL, slopes).geometry(), ridge=ridge)

    def distance(theta, row):
        return ksd_squared(x[row], theta[0] + 2 * theta[1] * x[row], KERNEL)

    thetas, distances = map(host, run(solve, asarray(x), asarray(slopes)))
    for row, theta in enumerate(thetas):
        best = minimize(lambda t, row: distance(t, row) + ridge * t @ t, [0, 0], (row,), tol=1e-9)
        assert_allclose(theta, best.x, atol=1e-5)
        assert_allclose(distances[row], distance(best.x, row), rtol=1e-3)


def test_a_singular_matrix_does_not_spoil_its_batch(asarray):
    gram = asarray([[[1, 1], [1, 1]], [[0, 0], [0, 0]], [[2, 0], [0, 4]]])
    geometry = Geometry(asarray([3, 3, 9]), asarray([[1, 1], [0, 0], [2, 4]]), gram)
    theta, distance = map(host, closed_form(geometry))
    assert_allclose(theta.sum(axis=1), [-1, 0, -2], atol=1e-4)
    assert_allclose(distance, [2, 3, 3], atol=1e-4)


@pytest.mark.parametrize("ridge", [0.0, 0.05])
def test_gauss_newton_finds_each_minimum_of_a_batch(ridge, float64, xp, rng):
    x, noise = rng.normal(1, 2, size=(2, 30, 1)), rng.normal(size=(40, 1))

    def fit(x, noise, start):
        def residual(theta):
            spread = xp.exp(theta[:, 1, None, None]) * noise
            tangents = xp.stack([xp.ones_like(spread), spread], axis=1)
            return MmdResidual(x, theta[:, 0, None, None] + spread, KERNEL, tangents)

        return gauss_newton(residual, start, steps=20, ridge=ridge)

    def distance(theta, row):
        return mmd_squared(x[row], theta[0] + np.exp(theta[1]) * noise, KERNEL)

    thetas, distances = map(host, run(fit, float64(x), float64(noise), float64(np.zeros((2, 2)))))
    for row, theta in enumerate(thetas):
        best = minimize(lambda t, row: distance(t, row) + ridge * t @ t, [0, 0], (row,), tol=1e-9)
        assert_allclose(theta, best.x, atol=1e-4)
        assert_allclose(distances[row], distance(best.x, row), rtol=1e-3)


def test_a_residual_needs_a_lengthscale():
    with pytest.raises(ValueError, match="median_heuristic"):
        SteinResidual(np.ones((3, 1)), np.ones((3, 1)), kernels.Gaussian())
