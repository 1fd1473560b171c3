"""`ksd_squared` and `mmd_squared`: their values, and their use as a loss."""

import subprocess
import sys

import array_api_compat
import numpy as np
import pytest
from numpy.testing import assert_allclose

from cgof import kernels, ksd_squared, mmd_squared
from tests.kernels.definitions import ALL, differences, host, mmd, run, stein_matrix

X = np.array([[-1, 0.5], [0, 2], [0.25, -1], [3, 1]])
Y = np.array([[0, 0], [1, 1], [-2, 0.5]])


@pytest.fixture
def transforms(xp):
    """Return the library's `jit`, `grad` and `vmap`."""
    if "jax" in xp.__name__:
        import jax

        return jax.jit, jax.grad, jax.vmap
    import torch

    return lambda function: function, torch.func.grad, torch.func.vmap


@pytest.mark.parametrize(
    ("kernel", "ksd_value", "mmd_value"),
    [
        (kernels.Gaussian(1.5), 0.837028765240, 0.144604014518),
        (kernels.IMQ(1.5), 0.732666632447, 0.073306803995),
        (kernels.Tilted(kernels.Gaussian(1.5)), 0.174607529025, 0.067737112881),
    ],
)
def test_reference_values(kernel, ksd_value, mmd_value, asarray, rtol):
    x = asarray(X)
    found = run(lambda x, y: (ksd_squared(x, -x, kernel), mmd_squared(x, y, kernel)), x, asarray(Y))
    assert_allclose([host(value) for value in found], [ksd_value, mmd_value], rtol=rtol)
    for value in found:
        assert (value.shape, value.dtype) == ((), x.dtype)
        assert array_api_compat.device(value) == array_api_compat.device(x)


@pytest.mark.library("numpy", "torch", "strict")
@pytest.mark.parametrize(
    ("name", "n", "m", "d"),
    [("gaussian", 701, 433, 1), ("tilted", 401, 530, 2), ("imq", 433, 50, 5), ("imq", 70, 410, 20)],
)
def test_samples_of_many_blocks(name, n, m, d, float64, rng):
    kernel, definition = ALL[name]
    x, y = rng.normal(size=(n, d)), rng.normal(0.3, size=(m, d))

    def both(x, y):
        return ksd_squared(x, 1 - x, kernel), mmd_squared(x, y, kernel)

    expected = stein_matrix(definition, x, 1 - x).mean(), mmd(definition, x, y)
    assert_allclose(
        [host(value) for value in run(both, float64(x), float64(y))], expected, rtol=1e-6
    )


@pytest.mark.library("jax")
def test_samples_of_many_blocks_compile(float64, rng):
    test_samples_of_many_blocks("gaussian", 701, 433, 2, float64, rng)


def test_one_axis_is_one_column(rng):
    x, y, kernel = rng.normal(size=9), rng.normal(size=5), kernels.IMQ()
    assert ksd_squared(x, -x, kernel) == ksd_squared(x[:, None], -x[:, None], kernel)
    assert mmd_squared(x, y, kernel) == mmd_squared(x[:, None], y[:, None], kernel)


def test_the_default_lengthscale_is_the_median_heuristic():
    pooled = kernels.median_heuristic(np.concatenate([X, Y]))
    assert_allclose(mmd_squared(X, Y, kernels.IMQ()), mmd_squared(X, Y, kernels.IMQ(pooled)))
    own = kernels.IMQ(kernels.median_heuristic(X))
    assert_allclose(ksd_squared(X, -X, kernels.IMQ()), ksd_squared(X, -X, own))


@pytest.mark.parametrize("kernel", [kernels.Gaussian(1.5), kernels.IMQ()], ids=repr)
def test_leading_axes_are_a_batch(kernel, float64, rng):
    def both(x, y):
        return ksd_squared(x, -x, kernel), mmd_squared(x, y, kernel)

    batch = rng.normal(size=(2, 3, 4, 2))
    found = np.stack([host(value) for value in run(both, float64(batch), float64(Y))], axis=-1)
    assert_allclose(found, [[both(x, Y) for x in row] for row in batch], rtol=1e-9)


@pytest.mark.library("jax", "torch")
@pytest.mark.parametrize("name", ["gaussian", "matern 2.5", "function", "energy"])
def test_gradients_agree_with_differences_even_where_points_coincide(name, transforms, float64):
    jit, grad, _ = transforms
    kernel, definition = ALL[name]
    x = np.stack([X[0], X[0], Y[0], X[3]])

    def loss(x):
        stein = 0 if name == "energy" else ksd_squared(x, -x, kernel)
        return stein + mmd_squared(x, float64(Y), kernel)

    def plain(x):
        stein = 0 if name == "energy" else stein_matrix(definition, x, -x, 1e-3).mean()
        return stein + mmd(definition, x, Y)

    assert_allclose(host(jit(grad(loss))(float64(x))), differences(plain, x, 1e-4), atol=2e-4)


@pytest.mark.library("jax", "torch")
@pytest.mark.parametrize("family", [kernels.Gaussian, kernels.Matern])
def test_the_lengthscale_can_be_learnt(family, transforms, float64):
    jit, grad, _ = transforms

    def loss(lengthscale, convert=float64):
        x, kernel = convert(X), family(lengthscale)
        return ksd_squared(x, -x, kernel) + mmd_squared(x, convert(Y), kernel)

    expected = differences(lambda value: loss(float(value), np.asarray), np.array(1.3))
    assert_allclose(host(jit(grad(loss))(float64(1.3))), expected, rtol=1e-6)


@pytest.mark.library("jax", "torch")
def test_the_default_lengthscale_survives_jit_vmap_and_grad(transforms, float64, rng):
    jit, grad, vmap = transforms
    batch = rng.normal(size=(3, 4, 2))

    def loss(x):
        return ksd_squared(x, -x, kernels.Gaussian()) + mmd_squared(x, 2 * x, kernels.IMQ())

    slopes = [differences(loss, x) for x in batch]
    assert_allclose(host(jit(vmap(grad(loss)))(float64(batch))), slopes, atol=1e-6)


@pytest.mark.parametrize("name", ["gaussian", "tilted", "function"])
def test_unbiased_leaves_out_the_diagonal(name, float64):
    kernel, definition = ALL[name]

    def both(x, y):
        return ksd_squared(x, -x, kernel, unbiased=True), mmd_squared(x, y, kernel, unbiased=True)

    def off_diagonal(matrix):
        return matrix[~np.eye(len(matrix), dtype=bool)].mean()

    gram = kernels.Average(kernel)
    within = sum(off_diagonal(gram(points, points)) for points in (X, Y))
    expected = off_diagonal(stein_matrix(definition, X, -X)), within - 2 * gram(X, Y).mean()
    found = run(both, float64(np.stack([X, X[::-1]])), float64(Y))
    assert_allclose([host(value) for value in found], np.outer(expected, [1, 1]), rtol=1e-5)


def test_the_unbiased_loss_on_minibatches_finds_the_true_spread(rng):
    batches, spreads = rng.normal(size=(200, 64, 50)), np.arange(0.8, 1.8, 0.05)

    def best(unbiased):
        losses = [
            ksd_squared(batches, -batches / s**2, kernels.Gaussian(7.0), unbiased=unbiased).mean()
            for s in spreads
        ]
        return spreads[np.argmin(losses)]

    assert best(True) == pytest.approx(1.0)
    assert best(False) > 1.2


def test_unbiased_needs_two_points():
    with pytest.raises(ValueError, match="at least 2 points"):
        mmd_squared(X, Y[:1], kernels.IMQ(1.0), unbiased=True)


@pytest.mark.library("torch")
def test_the_first_call_may_be_compiled(xp):
    program = (
        "import torch, cgof;"
        "loss = lambda x: cgof.ksd_squared(x, -x, cgof.kernels.Gaussian(1.0));"
        "x = torch.linspace(-1, 2, 9);"
        "compiled = torch.compile(loss, fullgraph=True, backend='eager');"
        "torch.testing.assert_close(compiled(x), loss(x))"
    )
    done = subprocess.run([sys.executable, "-c", program], capture_output=True, text=True)
    assert done.returncode == 0, done.stderr


@pytest.mark.library("torch")
def test_torch_compiles_both_into_one_graph(float64, rng):
    import torch

    def loss(x, lengthscale):
        stein = ksd_squared(x, -x, kernels.Gaussian(), unbiased=True)
        return stein + mmd_squared(x, Y, kernels.Matern(lengthscale))

    inputs = float64(rng.normal(size=(100, 2))).requires_grad_(), float64(1.3).requires_grad_()
    found, expected = (
        torch.compile(loss, fullgraph=True, backend="aot_eager")(*inputs),
        loss(*inputs),
    )
    torch.testing.assert_close(found, expected)
    torch.testing.assert_close(*(torch.autograd.grad(value, inputs) for value in (found, expected)))
