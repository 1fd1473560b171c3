"""Large samples of one or two columns, which the Gaussian kernel sums on a grid."""

import tracemalloc

import numpy as np
import pytest
from numpy.testing import assert_allclose

import cgof
from cgof import kernels
from cgof.estimators import MmdResidual, SteinResidual
from tests.kernels.definitions import host, run

LENGTHSCALE = 0.8
KERNEL = kernels.Gaussian(LENGTHSCALE)


def pairs(x, y):
    """Return k, and u = (x − y) / l², for which ∇_y k = u k."""
    differences = x[:, None] - y
    value = np.exp(-np.sum(differences**2, axis=-1) / (2 * LENGTHSCALE**2))
    return value, differences / LENGTHSCALE**2


def stein_by_pairs(x, scores, tangents, signs, points):
    (n, d), (k, u) = x.shape, pairs(x, x)
    drift = np.einsum("ija,ija->ij", u, scores[:, None] - scores)
    h = k * (scores @ scores.T + drift + d / LENGTHSCALE**2 - np.sum(u * u, axis=-1))
    overlaps = np.einsum("ij,ija,pja->ip", k, scores[:, None] - u, tangents) / n
    gram = np.einsum("pia,qia->pq", k @ tangents, tangents) / n**2
    norms = np.sum(signs @ h * signs, axis=-1) / n**2
    k, u = pairs(points, x)
    field = np.einsum("ij,ija->ia", k, scores + u)
    fields = np.concatenate([field[None], k @ tangents]) / n
    return h.mean(), overlaps.mean(axis=0), gram, norms, signs @ overlaps / n, fields


def mmd_by_pairs(x, y, tangents):
    (within, u), (across, v) = pairs(y, y), pairs(x, y)
    distance = within.mean() - 2 * across.mean() + pairs(x, x)[0].mean()
    pull = np.mean(within[..., None] * u, axis=0) - np.mean(across[..., None] * v, axis=0)
    mixed = np.eye(x.shape[1]) / LENGTHSCALE**2 - u[..., None] * u[..., None, :]
    pushed = np.einsum("ijab,qjb->qia", within[..., None, None] * mixed, tangents)
    gram = np.einsum("pia,qia->pq", tangents, pushed) / len(y) ** 2
    return distance, np.einsum("pja,ja->p", tangents, pull) / len(y), gram


def assert_close(found, expected, tolerance):
    for value, wanted in zip(found, expected, strict=True):
        assert_allclose(host(value), wanted, rtol=0, atol=tolerance * np.abs(wanted).max())


def check_both_residuals(convert, tolerance, rng, n, d):
    x, y, points = rng.normal(size=(n, d)), rng.normal(size=(n + 7, d)), rng.normal(size=(90, d))
    stein = (x, -x, rng.normal(size=(2, n, d)), rng.choice([-1.0, 1.0], (2, n)), points)
    mmd = (x, y, rng.normal(size=(2, n + 7, d)))

    def of_stein(x, scores, tangents, signs, points):
        residual = SteinResidual(x, scores, KERNEL, tangents)
        return *residual.geometry(), *residual.multiplied(signs, False), residual.at(points)

    def of_mmd(x, y, tangents):
        return MmdResidual(x, y, KERNEL, tangents).geometry()

    assert_close(run(of_stein, *map(convert, stein)), stein_by_pairs(*stein), tolerance)
    assert_close(run(of_mmd, *map(convert, mmd)), mmd_by_pairs(*mmd), tolerance)


def test_a_line(asarray, dtype, rng):
    check_both_residuals(asarray, 1e-10 if dtype == "float64" else 1e-4, rng, 120, 1)


@pytest.mark.library("numpy", "torch", "strict")
def test_a_plane(float64, rng):
    check_both_residuals(float64, 1e-10, rng, 1000, 2)


@pytest.mark.parametrize("d", [1, 2])
def test_a_kernel_built_on_the_gaussian_agrees_with_pairs(d, rng):
    x, y, *tangents = rng.normal(size=(4, 900, d))
    found, expected = (
        [
            *SteinResidual(x, -x, kernels.Tilted(inner), np.stack(tangents)).geometry(),
            *MmdResidual(x, y, kernels.Tilted(inner), np.stack(tangents)).geometry(),
        ]
        for inner in (KERNEL, kernels.Average(KERNEL, KERNEL))
    )
    assert_close(found, expected, 1e-10)


def test_a_row_does_not_depend_on_its_neighbours(float64, rng):
    batch = rng.normal(size=(3, 2, 100, 1)) + 1e4
    batch[0, 1, 0], batch[1, 1, 0], batch[2, 1, 0] = 1e4 + 9, 1e6, np.nan

    def distances(x):
        return SteinResidual(x, 1e4 - x, KERNEL).geometry().distance

    for rows in batch:
        expected = [distances(row[None])[0] for row in rows]
        assert_allclose(host(run(distances, float64(rows))), expected, rtol=1e-10)


@pytest.mark.library("jax", "torch")
def test_gradients_pass_through_the_grid(xp, float64, rng):
    def loss(a, convert=float64):
        return cgof.ksd_squared(a * convert(x), convert(-x), kernels.Gaussian(a * a))

    x = rng.normal(size=100)
    if "jax" in xp.__name__:
        import jax

        slope = jax.jit(jax.vmap(jax.grad(loss)))(float64([1.1]))
    else:
        import torch

        slope = torch.func.grad(loss)(float64(1.1))
        assert_allclose(host(torch.vmap(loss)(float64([1.1]))), loss(1.1, np.asarray))
    expected = (loss(1.1 + 1e-5, np.asarray) - loss(1.1 - 1e-5, np.asarray)) / 2e-5
    assert_allclose(host(slope), expected, rtol=1e-6)


def test_a_sample_too_large_for_pairs_needs_little_memory(rng):
    x, y = rng.normal(size=(2, 100, 1))
    tracemalloc.start()
    repeated = MmdResidual(np.tile(x, (3001, 1)), y, KERNEL)
    found = repeated.geometry().distance, repeated.at(np.tile(y, (1001, 1)))[:, -100:]
    peak = tracemalloc.get_traced_memory()[1]
    tracemalloc.stop()
    once = MmdResidual(x, y, KERNEL)
    assert_close(found, (once.geometry().distance, once.at(y)), 1e-9)
    assert peak < 50e6
