"""A test leaves the process as it found it, runs beside another, and its result travels."""

import json
import os
import pickle
import random
import sys
import threading
import warnings
from concurrent.futures import ThreadPoolExecutor

import numpy as np
import pytest
import scipy.stats

import cgof
from cgof import kernels, models
from cgof._arrays.backend import to_host

Z = np.random.default_rng(3).normal(size=40)
QUICK = {"n_resamples": 19, "rng": 0}
BLACK_BOX = cgof.Model(
    init={"loc": 0.0}, sample=lambda params, rng, n: rng.normal(params["loc"], size=n)
)
CASES = {
    "ksd": lambda x: cgof.ksd_test(x, models.Normal(), **QUICK),
    "mmd": lambda x: cgof.mmd_test(x, models.Normal(), **QUICK),
    "composite": lambda x: cgof.composite_test(x, models.Normal(), **QUICK),
    "bound": lambda x: cgof.mmd_bound_test(x, models.Normal(), kernel=kernels.Gaussian(1.0), rng=0),
    "scipy": lambda x: cgof.composite_test(x, scipy.stats.logistic, **QUICK),
    "lambda": lambda x: cgof.mmd_test(x, BLACK_BOX, **QUICK),
}


def global_state():
    state = {
        "random": random.getstate(),
        "numpy": pickle.dumps(np.random.get_state()),
        "errors": np.geterr(),
        "filters": list(warnings.filters),
        "environment": dict(os.environ),
        "threads": threading.active_count(),
    }
    if jax := sys.modules.get("jax"):
        state["jax"] = dict(jax.config.values)
    if torch := sys.modules.get("torch"):
        state["torch"] = (
            torch.get_rng_state().tolist(),
            torch.get_default_dtype(),
            torch.get_num_threads(),
            torch.is_grad_enabled(),
        )
    return state


def summary(result):
    null = result.null_distribution
    return result.statistic, result.pvalue, None if null is None else to_host(null).tolist()


@pytest.mark.parametrize("case", CASES)
def test_global_state_is_neither_read_nor_changed(float64, case):
    data = float64(Z)
    expected = summary(CASES[case](data))
    random.random()
    np.random.random()
    if torch := sys.modules.get("torch"):
        torch.rand(1)
    with np.errstate(all="raise"):
        before = global_state()
        assert summary(CASES[case](data)) == expected
        assert global_state() == before


def test_no_seed_does_not_mean_the_global_one(float64):
    before = global_state()["numpy"]
    first, second = (cgof.ksd_test(float64(Z), models.Normal(), n_resamples=19) for _ in range(2))
    assert summary(first) != summary(second)
    assert global_state()["numpy"] == before


@pytest.mark.library("torch")
def test_torch_without_gradients_and_with_its_own_sampler(float64):
    import torch

    model = models.from_torch(torch.distributions.Laplace, init={"loc": 0.0, "scale": 1.0})
    expected = cgof.composite_test(float64(Z), model, **QUICK)
    torch.rand(1)
    with torch.no_grad():
        before = global_state()
        assert summary(cgof.composite_test(float64(Z), model, **QUICK)) == summary(expected)
        assert global_state() == before


@pytest.mark.parametrize("case", CASES)
def test_two_threads_get_what_one_would(float64, case):
    samples = [float64(Z), float64(np.sinh(Z))]
    expected = [summary(CASES[case](data)) for data in samples]
    together = threading.Barrier(2)

    def run(data):
        together.wait()
        return summary(CASES[case](data))

    with ThreadPoolExecutor(2) as pool:
        assert list(pool.map(run, samples)) == expected


@pytest.mark.parametrize("case", CASES)
def test_a_result_survives_pickle_and_json(float64, case):
    data = float64(Z)
    result = CASES[case](data)
    copy = pickle.loads(pickle.dumps(result))
    assert summary(copy) == summary(result)
    np.testing.assert_array_equal(to_host(copy.witness(data)), to_host(result.witness(data)))
    assert json.loads(json.dumps(copy.to_dict(), allow_nan=False)) == result.to_dict()


def test_a_fit_survives_pickle(float64):
    result = cgof.fit(float64(Z), BLACK_BOX, rng=0)
    copy = pickle.loads(pickle.dumps(result))
    assert float(copy.params["loc"]) == float(result.params["loc"])


def test_the_functions_can_be_sent_to_another_process():
    assert pickle.loads(pickle.dumps(cgof.composite_test)) is cgof.composite_test
