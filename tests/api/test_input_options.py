"""Mistakes in the arguments, mixed array libraries, and requests that are too large."""

import os
import subprocess
import sys

import numpy as np
import pytest

import cgof
from cgof import kernels, models

Z = np.random.default_rng(3).normal(size=40)
QUICK = {"n_resamples": 19, "rng": 0}
PAPER_TESTS = [cgof.ksd_test, cgof.mmd_test]
TESTS = [*PAPER_TESTS, cgof.composite_test]
WITH_KERNEL = [*PAPER_TESTS, cgof.mmd_bound_test, cgof.fit]
ALL = [*WITH_KERNEL, cgof.composite_test]


@pytest.mark.parametrize(
    ("functions", "options", "message"),
    [
        ([*TESTS, cgof.mmd_bound_test], {"alpha": 5}, "between 0 and 1, such as 0.05"),
        (TESTS, {"alpha": np.nan}, "between 0 and 1"),
        (TESTS, {"n_resamples": 0}, "positive integer"),
        (TESTS, {"n_resamples": 99.5}, "positive integer"),
        (TESTS, {"n_resamples": np.array(99.5)}, "positive integer"),
        (TESTS, {"workers": 0}, "-1 for all cores"),
        (TESTS, {"progress": "yes"}, '"auto", True or False'),
        (ALL, {"nan_policy": "drop"}, '"raise", "omit" or "propagate"'),
        (ALL, {"rng": "seed"}, "numpy.random.Generator"),
        (PAPER_TESTS, {"bootstrap": "wlid"}, '"parametric", "wild" or "corrected"'),
        (PAPER_TESTS, {"rank": "full"}, 'or "auto", or None'),
        ([*PAPER_TESTS, cgof.fit], {"estimator": "MLE"}, '"mle"'),
        ([cgof.mmd_test], {"n_simulations": -1}, "positive integer"),
        ([cgof.fit], {"discrepancy": "KSD"}, '"ksd", "mmd" or None'),
        (WITH_KERNEL, {"kernel": "gaussian"}, r"kernels.Gaussian\(1.0\)"),
        (WITH_KERNEL, {"kernel": kernels.Gaussian}, "Pass an instance"),
        (WITH_KERNEL, {"kernel": kernels.Gaussian(1e200)}, "median heuristic is"),
        (WITH_KERNEL, {"kernel": kernels.Gaussian(1e-200)}, "median heuristic is"),
        (TESTS, {"n_resample": 99}, "Did you mean 'n_resamples'"),
        (ALL, {"seed": 0}, "unexpected keyword argument 'seed'. Its options are .*rng"),
    ],
)
def test_a_bad_option_shows_the_valid_form(float64, functions, options, message):
    for function in functions:
        with pytest.raises((ValueError, TypeError), match=message):
            function(float64(Z), models.Normal(), **options)


@pytest.mark.parametrize("kernel", [kernels.Gaussian, kernels.IMQ, kernels.Matern])
@pytest.mark.parametrize("lengthscale", [-1.0, 0, np.nan, np.inf])
def test_a_lengthscale_must_be_positive(kernel, lengthscale):
    with pytest.raises(ValueError, match=r"lengthscale.*positive"):
        kernel(lengthscale)


@pytest.mark.parametrize("function", ALL)
def test_a_class_for_an_instance_and_swapped_arguments(float64, function):
    with pytest.raises(TypeError, match=r"instance of it: Normal\("):
        function(float64(Z), models.Normal)
    with pytest.raises(TypeError, match=r"swapped\? The data comes first"):
        function(models.Normal(), float64(Z))


@pytest.mark.parametrize("test", TESTS)
def test_too_few_resamples_to_reject(float64, test):
    with pytest.warns(UserWarning, match=r"never reject at alpha=0.05. Use n_resamples=19"):
        result = test(float64(Z + 5), models.Normal(0, 1), n_resamples=10, rng=0)
    assert (result.pvalue, result.reject) == (1 / 11, False)


@pytest.mark.parametrize("function", WITH_KERNEL)
@pytest.mark.parametrize(("lengthscale", "fault"), [(0.003, "small"), (200.0, "large")])
def test_a_lengthscale_far_from_the_spread(float64, function, lengthscale, fault):
    options = QUICK if function in TESTS else {}
    with pytest.warns(UserWarning) as caught:
        function(float64(Z), models.Normal(), kernel=kernels.Gaussian(lengthscale), **options)
    assert any(f"times too {fault}" in str(warning.message) for warning in caught)


@pytest.mark.parametrize(("lengthscale", "fault"), [(0.003, "small"), (200.0, "large")])
def test_a_lengthscale_hidden_in_a_function(lengthscale, fault):
    def kernel(x, y):
        return np.exp(-np.sum((x - y) ** 2) / lengthscale**2 / 2)

    with pytest.warns(UserWarning, match=f"lengthscale is far too {fault}"):
        cgof.fit(Z, models.Normal(0, 1), kernel=kernel)


def written_in(library):
    """Return the normal family and the Gaussian kernel, in code that needs one library."""
    model = cgof.Model(
        init={"loc": 0.0, "log_scale": 0.0},
        log_density=lambda p, x: -(((x - p["loc"]) * library.exp(-p["log_scale"])) ** 2) / 2,
    )
    return model, lambda x, y: library.exp(-library.sum((x - y) ** 2) / 2)


@pytest.mark.parametrize(
    "numpy_data",
    [
        pytest.param(True, marks=pytest.mark.library("jax", "torch")),
        pytest.param(False, marks=pytest.mark.library("jax", "torch", "strict")),
    ],
)
def test_functions_in_one_library_and_data_in_another(xp, float64, numpy_data, recwarn):
    data, (model, kernel) = (Z, written_in(xp)) if numpy_data else (float64(Z), written_in(np))
    gaussian, options = kernels.Gaussian(1.0), {"bootstrap": "wild", **QUICK}
    for family, k, twin in [
        (model, gaussian, written_in(np)[0]),
        (models.Normal(), kernel, models.Normal()),
    ]:
        expected = cgof.ksd_test(Z, twin, kernel=gaussian, **options)
        result = cgof.ksd_test(data, family, kernel=k, **options)
        assert result.statistic == pytest.approx(expected.statistic, rel=1e-4)
        assert result.pvalue == expected.pvalue
        assert type(result.null_distribution) is type(data)
    # PyTorch warns of its own internals on its first forward derivative.
    assert [str(w.message) for w in recwarn if "torch.jit" not in str(w.message)] == []


@pytest.mark.library("strict")
def test_functions_in_a_library_without_a_backend_need_its_data(xp):
    model, kernel = written_in(xp)
    with pytest.raises(ValueError, match=r"another array library.*convert the data"):
        cgof.ksd_test(Z, model)
    with pytest.raises(ValueError, match="the data's array library or in NumPy"):
        cgof.ksd_test(Z, models.Normal(), kernel=kernel)


UNDER_A_CAP = """
import resource, tracemalloc
import numpy as np, pytest
import cgof
from cgof import MinimumDistance, models

rng = np.random.default_rng(0)
short, long, wide = rng.normal(size=100), rng.normal(size=20_000), rng.normal(size=(400, 150))
network = cgof.Model(
    init={"weights": np.zeros(2_000_000)}, log_density=lambda p, x: -(x - p["weights"].sum()) ** 2
)
resource.setrlimit(resource.RLIMIT_AS, (2**31, 2**31))
tracemalloc.start()
every = [cgof.ksd_test, cgof.mmd_test, cgof.mmd_bound_test, cgof.fit]
for functions, data, model, options, remedy in [
    (every, wide, models.MultivariateNormal(), {}, "Hold some parameters"),
    ([*every, cgof.composite_test], short, network, {}, "Hold most of them"),
    ([cgof.composite_test], long, models.KernelExpFamily(15_000), {}, "Hold some parameters"),
    ([cgof.mmd_test], short, models.Normal(), {"n_simulations": 5 * 10**7}, "Lower n_sim"),
    ([cgof.mmd_test], abs(short), models.ToggleSwitch(), {"n_simulations": 10**6}, "Lower n_sim"),
    (every[:2], short, models.Normal(), {"n_resamples": 10**8}, "Lower n_resamples"),
    (every[:2], short, models.Normal(), {"n_resamples": 10**400}, "Lower n_resamples"),
    (every[:2], long, models.Normal(), {"rank": 8000}, "Lower rank"),
    (every[1:2], short, models.Normal(), {"estimator": MinimumDistance(starts=10**9)}, "Lower"),
]:
    for function in functions:
        with pytest.raises(ValueError, match=f"GiB.*limit.*GiB.*{remedy}"):
            function(data, model, **options)
assert tracemalloc.get_traced_memory()[1] < 2**28
tracemalloc.stop()

# The front door needs no Gram matrix for a family that has its own estimator.
assert cgof.composite_test(wide, models.MultivariateNormal(), n_resamples=3, alpha=0.5).pvalue > 0
with pytest.raises(ValueError, match="more memory than the process may use"):
    cgof.mmd_test(abs(short), models.ToggleSwitch(steps=10**9))
"""


@pytest.mark.skipif(sys.platform != "linux", reason="other systems do not enforce the cap")
def test_refusals_come_before_the_memory_runs_out():
    # Each thread of BLAS reserves address space.
    environment = os.environ | {"OMP_NUM_THREADS": "1", "OPENBLAS_NUM_THREADS": "1"}
    done = subprocess.run(
        [sys.executable, "-c", UNDER_A_CAP], env=environment, capture_output=True, text=True
    )
    assert done.returncode == 0, done.stderr


def test_a_wide_model_is_refused_on_every_backend(float64, rng):
    with pytest.raises(ValueError, match=r"45,450 parameters.*limit"):
        cgof.ksd_test(float64(rng.normal(size=(310, 300))), models.MultivariateNormal())
