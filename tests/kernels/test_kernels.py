"""Every kernel against its definition."""

import numpy as np
import pytest
from numpy.testing import assert_allclose
from scipy.special import gamma, kv

import cgof
from cgof import kernels
from cgof.estimators import SteinResidual
from tests.kernels.definitions import ALL, DIFFERENTIABLE, cauchy, host, mmd, stein_matrix


@pytest.mark.parametrize("name", ALL)
def test_the_mmd_is_that_of_the_definition(name, asarray, rtol, rng):
    kernel, definition = ALL[name]
    x, y = rng.normal(size=(6, 2)), rng.normal(1, size=(6, 2))
    found = cgof.mmd_squared(asarray(x), asarray(y), kernel)
    assert_allclose(host(found), mmd(definition, x, y), rtol=rtol)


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


@pytest.mark.parametrize("name", DIFFERENTIABLE)
def test_the_ksd_is_that_of_the_definition(name, asarray, dtype, rng):
    kernel, definition = DIFFERENTIABLE[name]
    x, scores = rng.normal(size=(2, 6, 2))
    coarse = name == "matern 1.5" or dtype == "float32"
    found = cgof.ksd_squared(asarray(x), asarray(scores), kernel)
    expected = stein_matrix(definition, x, scores).mean()
    assert_allclose(host(found), expected, rtol=2e-3 if coarse else 1e-6)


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
