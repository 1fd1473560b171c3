"""Every kernel against its definition."""

import numpy as np
import pytest
from numpy.testing import assert_allclose
from scipy.special import gamma, kv

import cgof
from cgof import kernels
from cgof.estimators import SteinResidual
from tests.kernels.definitions import ALL, DIFFERENTIABLE, cauchy, host, mmd, run, stein_matrix


def check_both_discrepancies(name, convert, rtol, rng):
    kernel, definition = ALL[name]
    x, y = rng.normal(size=(2, 6, 2))

    def both(x, y):
        stein = name in DIFFERENTIABLE and cgof.ksd_squared(x, y, kernel)
        return cgof.mmd_squared(x, y, kernel), stein

    found = run(both, convert(x), convert(y))
    assert_allclose(host(found[0]), mmd(definition, x, y), rtol=rtol)
    if name in DIFFERENTIABLE:
        # Differences are coarse where the third derivative jumps.
        rtol = 2e-3 if name == "matern 1.5" else max(10 * rtol, 1e-6)
        assert_allclose(host(found[1]), stein_matrix(definition, x, y).mean(), rtol=rtol)


@pytest.mark.parametrize("name", ALL)
def test_the_discrepancies_are_those_of_the_definition(name, float64, rng):
    check_both_discrepancies(name, float64, 1e-9, rng)


@pytest.mark.parametrize("dtype", ["float32"])
@pytest.mark.parametrize("name", ["nested", "function", "energy"])
def test_single_precision(name, asarray, rtol, rng):
    check_both_discrepancies(name, asarray, rtol, rng)


@pytest.mark.parametrize("name", [name for name in ALL if name != "function"])
def test_a_kernel_gives_the_matrix_of_a_double_loop(name, rng):
    kernel, definition = ALL[name]
    x, y = rng.normal(size=(6, 3)), rng.normal(size=(4, 3))
    assert_allclose(kernel(x, y), [[definition(a, b) for b in y] for a in x], rtol=1e-12)


@pytest.mark.parametrize("nu", np.arange(11) + 0.5)
def test_each_matern_order_is_the_bessel_function(nu):
    distances = np.geomspace(0.01, 8, 20)
    t = np.sqrt(2 * nu) * distances / 1.3
    found = kernels.Matern(1.3, nu=nu)(distances, np.zeros(1))[:, 0]
    assert_allclose(found, 2 ** (1 - nu) / gamma(nu) * t**nu * kv(nu, t), rtol=1e-9)


@pytest.mark.library("torch")
@pytest.mark.parametrize("name", DIFFERENTIABLE)
def test_the_stein_kernel_agrees_with_autodiff(name, float64, rng):
    from torch.func import grad, jacrev

    kernel, definition = DIFFERENTIABLE[name]
    points, scores = float64(rng.normal(size=(2, 2, 3)))
    expected = (
        definition(*points) * scores[0] @ scores[1]
        + grad(definition, 0)(*points) @ scores[1]
        + grad(definition, 1)(*points) @ scores[0]
        + jacrev(grad(definition, 0), 1)(*points).trace()
    )
    # The norms under these two rows of signs differ by the off-diagonal term.
    norms, _ = SteinResidual(points, scores, kernel).multiplied(float64([[1, 1], [1, -1]]), False)
    assert_allclose(host(norms[0] - norms[1]), host(expected), rtol=1e-10)


@pytest.mark.parametrize("name", ["matern 0.5", "energy"])
def test_the_ksd_refuses_a_kernel_with_a_kink(name):
    with pytest.raises(ValueError, match="derivatives at zero"):
        cgof.ksd_squared(np.arange(4.0), np.ones(4), ALL[name][0])


def test_a_function_that_takes_only_single_points_is_looped(rng):
    x, y = rng.normal(size=(20, 2)), rng.normal(size=(15, 2))

    def single(a, b):
        return 1 / (1 + float((a - b) @ (a - b)) / 4)

    assert_allclose(cgof.mmd_squared(x, y, single), mmd(cauchy, x, y), rtol=1e-9)
