"""A test and the user's program: errors reach the user, and nothing else is left changed."""

import gc
import multiprocessing
import os
import platform
import subprocess
import sys
import weakref
from concurrent.futures import ProcessPoolExecutor

import numpy as np
import pytest

import cgof
from cgof import models

X = np.random.default_rng(0).normal(size=60)
QUICK = {"n_resamples": 39, "rng": 0}
LOCATION = {"init": {"loc": 0.0}}


def output_of(program):
    ran = subprocess.run([sys.executable, "-c", program], capture_output=True, text=True)
    assert ran.returncode == 0, ran.stderr
    return ran.stdout.strip()


def normal_noise(rng, n):
    return rng.normal(size=n)


@pytest.mark.library("torch")
@pytest.mark.parametrize("part", ["log_density", "simulate", "sample", "estimator", "kernel"])
@pytest.mark.parametrize("share", [0.3, 1.0])
def test_running_out_of_memory_reaches_the_user_whenever_it_happens(part, share):
    import torch

    calls, last = 0, None

    def counted(function):
        def call(*arguments):
            nonlocal calls
            calls += 1
            if last is not None and calls >= last:
                raise torch.OutOfMemoryError("CUDA out of memory.")
            return function(*arguments)

        return call

    parts = {
        "log_density": lambda p, x: -torch.square(x - p["loc"]) / 2,
        "simulate": lambda p, noise: torch.add(p["loc"], noise),
        "sample": lambda p, rng, n: torch.as_tensor(rng.normal(size=n)) + float(p["loc"]),
        "estimator": lambda x: {"loc": torch.mean(x)},
        "kernel": lambda a, b: torch.exp(-torch.sum((a - b) ** 2)),
    }
    given = {part: counted(parts[part])}
    options = {name: given.pop(name) for name in ("estimator", "kernel") if name in given}
    given = {"log_density": parts["log_density"], **given}
    model = cgof.Model(**LOCATION, **given, noise=normal_noise if part == "simulate" else None)
    test = cgof.mmd_test if part == "simulate" else cgof.ksd_test
    test(torch.asarray(X), model, **options, **QUICK)
    calls, last = 0, int(share * calls)
    with pytest.raises(torch.OutOfMemoryError):
        test(torch.asarray(X), model, **options, **QUICK)


@pytest.mark.library("torch")
def test_failed_replicates_are_explained_and_too_many_are_an_error():
    import torch

    def run(limit):
        def estimator(x):
            torch.poisson(limit - x.max()[None], torch.Generator())
            return {"loc": x.mean()}

        data = torch.asarray(X / 2)
        return cgof.ksd_test(
            data, models.Normal(scale=1), estimator=estimator, n_resamples=199, rng=0
        )

    with pytest.warns(UserWarning, match="replicates failed.*Poisson rate"):
        run(3.4)
    with pytest.raises(ValueError, match=r"Poisson rate.*could not reject"):
        run(2.0)


@pytest.mark.library("torch")
@pytest.mark.parametrize("part", ["log_density", "score", "simulate"])
@pytest.mark.parametrize("layer", ["Dropout", "BatchNorm1d"])
def test_a_module_in_training_mode_is_refused_and_left_as_it_was(part, layer):
    import torch

    module = getattr(torch.nn, layer)(0.1 if layer == "Dropout" else 1).double()
    before = {name: value.clone() for name, value in module.state_dict().items()}
    seed = torch.get_rng_state()
    parts = {
        "log_density": lambda p, x: -((module(x[:, None])[:, 0] - p["loc"]) ** 2) / 2,
        "score": lambda p, x: p["loc"] - module(x[:, None])[:, 0],
        "simulate": lambda p, noise: p["loc"] + module(noise[:, None])[:, 0],
    }
    noise = normal_noise if part == "simulate" else None
    model = cgof.Model(**LOCATION, **{part: parts[part]}, noise=noise)
    with pytest.raises(ValueError, match=r"\.eval\(\)"):
        cgof.composite_test(torch.asarray(X), model, **QUICK)
    assert all(torch.equal(before[name], value) for name, value in module.state_dict().items())
    assert torch.equal(seed, torch.get_rng_state())

    module.eval()
    result = cgof.composite_test(torch.asarray(X), model, **QUICK)
    assert not result.reject and not result.params["loc"].requires_grad
    assert all(weight.grad is None for weight in module.parameters())


@pytest.mark.library("torch")
def test_the_users_own_distribution_keeps_its_checks():
    import torch

    dist = torch.distributions
    base = dist.Normal(torch.tensor(0.0), 1.0, validate_args=True)
    model = models.from_torch(
        lambda loc: dist.TransformedDistribution(base, dist.AffineTransform(loc, 1.0)), **LOCATION
    )
    cgof.ksd_test(torch.asarray(X), model, **QUICK)
    with pytest.raises(ValueError, match="support"):
        base.log_prob(torch.tensor(np.nan))


@pytest.mark.library("torch")
def test_two_workers_use_the_default_float_type_of_the_caller():
    import torch

    model = cgof.Model(
        init={"loc": [0.0, 0.0]},
        log_density=lambda p, x: -(((x - p["loc"]) @ torch.eye(2)) ** 2).sum(-1) / 2,
        sample=lambda p, rng, n: rng.normal(p["loc"], size=(n, 2)),
    )
    torch.set_default_dtype(torch.float64)
    try:
        one, two = (
            cgof.ksd_test(torch.asarray(X.reshape(-1, 2)), model, workers=workers, **QUICK)
            for workers in (1, 2)
        )
    finally:
        torch.set_default_dtype(torch.float32)
    np.testing.assert_allclose(two.null_distribution, one.null_distribution, rtol=1e-9)


@pytest.mark.library("torch")
def test_a_torch_model_does_not_start_jax():
    program = """
import jax, numpy, torch, cgof
x = numpy.random.default_rng(0).normal(size=30)
own = cgof.Model(init={"loc": 0.0}, log_density=lambda p, x: -torch.square(x - p["loc"]))
normal = cgof.models.from_torch(torch.distributions.Normal, init={"loc": 0.0}, scale=1)
for data, model in (x, own), (torch.asarray(x), normal):
    result = cgof.composite_test(data, model, n_resamples=19, rng=0)
    model.sample(result.params, 0, 5), model.density(result.params, x), result.witness(x)
jax.config.update("jax_num_cpu_devices", 3)
print(len(jax.devices("cpu")))
"""
    assert output_of(program) == "3"


@pytest.mark.library("jax")
@pytest.mark.skipif(os.name != "posix", reason="forks")
def test_a_forking_pool_is_refused_if_the_data_or_the_model_is_jax(xp):
    own = cgof.Model(**LOCATION, log_density=lambda p, x: -xp.square(x - p["loc"]))
    with ProcessPoolExecutor(2, multiprocessing.get_context("fork")) as pool:
        pool.submit = lambda *task: pytest.fail("A worker was about to be forked.")
        for data, model in (xp.asarray(X), models.Normal()), (X, own):
            with pytest.raises(ValueError, match="spawn"):
                cgof.composite_test(data, model, workers=pool, **QUICK)


@pytest.mark.library("jax")
def test_compiled_code_keeps_no_deleted_model(xp):
    class Density:
        def __call__(self, params, x):
            return -xp.square(x - params["loc"])

    model = cgof.Model(**LOCATION, log_density=Density())
    references = weakref.ref(model), weakref.ref(model.log_density)
    cgof.ksd_test(xp.asarray(X), model, bootstrap="wild", **QUICK)
    del model
    gc.collect()
    assert [reference() for reference in references] == [None, None]


@pytest.mark.library("jax")
def test_a_new_sample_size_compiles_nothing_outside_the_bounded_cache(xp):
    import jax

    from cgof_jax._compile import _jitted

    model = cgof.Model(init={}, log_density=lambda p, x: -xp.square(x))

    def executables_after(n):
        data = jax.device_put(np.random.default_rng(0).normal(size=n))
        cgof.ksd_test(data, model, kernel=cgof.kernels.IMQ(1.0), bootstrap="wild", **QUICK)
        _jitted.cache_clear()
        gc.collect()
        return len(jax.devices()[0].client.live_executables())

    assert executables_after(71) >= executables_after(73)


@pytest.mark.skipif(platform.libc_ver()[0] != "glibc", reason="concerns glibc's allocator")
def test_memory_that_is_freed_after_a_test_goes_back_to_the_system():
    program = """
import numpy, cgof, os
resident = lambda: int(open("/proc/self/statm").read().split()[1]) * os.sysconf("SC_PAGE_SIZE")
cgof.composite_test(numpy.random.default_rng(0).normal(size=100), cgof.models.Normal(), rng=0)
before = resident()
arrays = [numpy.ones(10**6) for _ in range(31)]
del arrays[:30]
print(resident() - before)
"""
    assert int(output_of(program)) < 50e6
