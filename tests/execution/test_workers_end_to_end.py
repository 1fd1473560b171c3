"""Replicates do not depend on who computes them."""

import multiprocessing
from concurrent.futures import ProcessPoolExecutor, ThreadPoolExecutor

import numpy as np
import pytest
from numpy.testing import assert_allclose

from cgof import Model, ksd_test, mmd_test, models
from tests.kernels.definitions import host

DATA = np.random.default_rng(0).normal(size=80)


def replicates(workers):
    """Test a built-in model, and one made of a closure, which plain pickling would refuse."""
    model = Model(init={"m": 0.0}, sample=lambda params, rng, n: rng.normal(params["m"], size=n))
    results = [
        ksd_test(DATA, models.Normal(), n_resamples=299, rng=0, workers=workers),
        mmd_test(DATA[:30], model, n_resamples=22, rng=0, workers=workers),
    ]
    return np.concatenate([result.null_distribution for result in results])


@pytest.fixture(scope="module")
def alone():
    return replicates(1)


def test_local_workers(alone):
    assert_allclose(replicates(2), alone, rtol=1e-9)


def test_a_process_pool(alone):
    with ProcessPoolExecutor(2, multiprocessing.get_context("spawn")) as pool:
        assert_allclose(replicates(pool), alone, rtol=1e-9)


def test_a_thread_pool(alone):
    with ThreadPoolExecutor(3) as pool:
        assert_allclose(replicates(pool), alone, rtol=1e-9)


def test_a_dask_cluster(alone):
    distributed = pytest.importorskip("distributed")
    options = {"n_workers": 2, "threads_per_worker": 1, "dashboard_address": "localhost:0"}
    with (
        distributed.LocalCluster(host="127.0.0.1", **options) as cluster,
        distributed.Client(cluster) as client,
    ):
        assert_allclose(replicates(client), alone, rtol=1e-9)


@pytest.mark.library("jax", "torch", "strict")
def test_threads_on_each_backend(alone, float64):
    with ThreadPoolExecutor(2) as pool:
        result = ksd_test(float64(DATA), models.Normal(), n_resamples=299, rng=0, workers=pool)
    assert_allclose(host(result.null_distribution), alone[:299], rtol=1e-7)
