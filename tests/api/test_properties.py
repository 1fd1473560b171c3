"""What must hold for any data, on examples that Hypothesis draws from a fixed seed."""

import dis
import os
import tempfile
from pathlib import Path

import numpy as np
import pytest
from hypothesis import HealthCheck, given, settings
from hypothesis import strategies as st
from hypothesis.configuration import set_hypothesis_home_dir
from hypothesis.extra.numpy import arrays
from scipy.special import expit

import cgof
from cgof import kernels, models
from cgof._arrays.backend import to_host
from cgof._engine import driver as course

# Its caches would otherwise land in the checkout.
set_hypothesis_home_dir(Path(tempfile.gettempdir(), "cgof-hypothesis"))

# Set CGOF_EXAMPLES for a longer search.
EXAMPLES = int(os.environ.get("CGOF_EXAMPLES", 12))
seeded = settings(
    max_examples=EXAMPLES,
    derandomize=True,
    database=None,
    deadline=None,
    suppress_health_check=list(HealthCheck),
)
pytestmark = pytest.mark.filterwarnings("ignore::UserWarning")

# Few shapes, since JAX compiles for each.
POINTS = arrays(float, (6, 2), elements=st.floats(-50, 50))
KERNELS = [kernels.Gaussian(1.5), kernels.Tilted(kernels.Gaussian(2.0))]


@pytest.mark.parametrize("kernel", KERNELS, ids=repr)
@seeded
@given(x=POINTS, y=POINTS, order=st.permutations(range(6)))
def test_discrepancies_are_squared_distances(asarray, rtol, kernel, x, y, order):
    def mmd(a, b):
        return float(cgof.mmd_squared(asarray(a), asarray(b), kernel))

    def ksd(points, scores):
        return float(cgof.ksd_squared(asarray(points), asarray(scores), kernel))

    assert min(mmd(x, y), mmd(x, x), ksd(x, y)) >= 0
    assert mmd(y, x) == pytest.approx(mmd(x, y), abs=rtol)
    assert mmd(x[order], y) == pytest.approx(mmd(x, y), abs=rtol)
    assert ksd(x[order], y[order]) == pytest.approx(ksd(x, y), abs=rtol * (1 + np.max(y**2)))


@st.composite
def finite_arrays(draw, shape, dtype):
    """Draw any floats at all, or a sample in some units with a few of any floats among it."""
    anything = st.floats(allow_nan=False, allow_infinity=False, width=np.finfo(dtype).bits)
    if draw(st.integers(0, 3)) == 3:
        return draw(arrays(float, shape, elements=anything))
    rng = np.random.default_rng(draw(st.integers(0, 99)))
    values = rng.standard_t(draw(st.sampled_from([30, 1, 0.3])), shape)
    values = np.round(values, draw(st.sampled_from([15, 0])))
    values *= 10.0 ** draw(st.integers(-12, 12))
    values += draw(st.sampled_from([0, 1, 1e6]))
    for value in draw(st.lists(anything | st.floats(-1e12, 1e12), max_size=2)):
        values[draw(st.integers(0, shape[0] - 1))] = value
    largest = float(np.finfo(dtype).max)
    return np.clip(values, -largest, largest)


def counts(values):
    return np.round(abs(values))


FAMILIES = [
    (models.Normal(), 1, np.asarray),
    (models.Normal(0, 1), 1, np.asarray),
    (models.MultivariateNormal(), 3, np.asarray),
    (models.StudentT(), 1, np.asarray),
    (models.Gamma(), 1, abs),
    (models.Exponential(), 1, abs),
    (models.LogNormal(), 1, abs),
    (models.Beta(), 1, lambda values: expit(np.arcsinh(values))),
    (models.Poisson(), 1, counts),
    (models.GaussianMixture(2), 1, np.asarray),
    (models.GaussianMixture(2), 2, np.asarray),
    (models.KernelExpFamily(3), 1, np.asarray),
    (models.ToggleSwitch(steps=2), 1, abs),
]
FEW = {"n_resamples": 2, "alpha": 0.5}
BRIEF = {"estimator": cgof.MinimumDistance(steps=5, starts=2)}
CALLS = [
    (cgof.composite_test, FEW),
    (cgof.ksd_test, FEW),
    (cgof.ksd_test, FEW | {"bootstrap": "corrected"}),
    (cgof.ksd_test, FEW | {"bootstrap": "wild", "rank": 8}),
    (cgof.mmd_test, FEW | BRIEF),
    (cgof.mmd_test, FEW | BRIEF | {"bootstrap": "corrected", "n_simulations": 20}),
    (cgof.mmd_test, FEW | BRIEF | {"bootstrap": "wild", "rank": 12}),
    (cgof.mmd_bound_test, {}),
    (cgof.fit, {}),
]


def raised_by_cgof(error):
    last = error.__traceback__
    while last.tb_next:
        last = last.tb_next
    operation = dis.opname[last.tb_frame.f_code.co_code[last.tb_lasti]]
    return last.tb_frame.f_globals["__name__"].startswith("cgof.") and operation == "RAISE_VARARGS"


def check_outcome(function, data, model, options):
    try:
        result = function(data, model, rng=0, **options)
    except ValueError as error:
        # NumPy's own errors, LinAlgError among them, are ValueErrors too.
        if type(error) is ValueError and raised_by_cgof(error):
            return
        raise
    # A variance may overflow single precision.
    assert not any(np.isnan(to_host(value)).any() for value in result.params.values())
    if function is cgof.fit:
        assert 0 <= result.discrepancy < np.inf
        return
    assert np.isfinite(result.statistic)
    assert not np.isnan(result.threshold)
    if function is not cgof.mmd_bound_test:
        assert 0 < result.pvalue <= 1
        assert not np.isnan(to_host(result.null_distribution)).any()


@pytest.mark.parametrize(
    ("model", "d", "into_support"), FAMILIES, ids=[f"{m.name}-{d}" for m, d, _ in FAMILIES]
)
@seeded
@given(data=st.data())
def test_any_finite_array_gives_a_result_or_our_error(model, d, into_support, data):
    dtype = data.draw(st.sampled_from(["float64", "float32"]))
    n = data.draw(st.sampled_from([20, 9, 5, 3]))
    values = into_support(data.draw(finite_arrays((n, d), dtype)))
    function, options = data.draw(st.sampled_from(CALLS))
    check_outcome(function, values.astype(dtype), model, options)


def test_ties_among_values_of_far_apart_sizes():
    data = np.array([0.0, 2e-304, 1.0, *[2e-219] * 17])
    check_outcome(cgof.composite_test, data, models.Normal(0, 1), FEW)


def not_on_jax(*values):
    """JAX compiles each kind of test anew, so it gets only one."""
    return pytest.param(*values, marks=pytest.mark.library("numpy", "strict", "torch"))


@pytest.mark.parametrize(
    "test", [not_on_jax(cgof.ksd_test), not_on_jax(cgof.mmd_test), cgof.composite_test]
)
@seeded
@given(data=st.data())
def test_any_finite_array_on_every_backend(asarray, dtype, test, data):
    check_outcome(test, asarray(data.draw(finite_arrays((40,), dtype))), models.Normal(), FEW)


@pytest.mark.parametrize(
    ("test", "options"),
    [
        (cgof.ksd_test, {}),
        not_on_jax(cgof.composite_test, {}),
        not_on_jax(cgof.mmd_test, {"n_simulations": 10, "estimator": "mle"}),
        not_on_jax(cgof.ksd_test, {"bootstrap": "wild", "n_resamples": 700}),
    ],
)
@settings(seeded, max_examples=max(2, EXAMPLES // 6))
@given(seed=st.integers(0, 99), size=st.integers(1, 200))
def test_the_chunk_size_changes_nothing(float64, test, options, seed, size):
    data = float64(np.random.default_rng(seed).normal(size=40))
    options = {"n_resamples": 210, "rng": seed} | options
    expected = test(data, models.Normal(), **options)
    run_blocks = course.run_blocks

    def rechunked(*args, **keywords):
        assert keywords["chunk_size"] >= 100
        return run_blocks(*args, **keywords | {"chunk_size": size})

    with pytest.MonkeyPatch.context() as patch:
        patch.setattr(course, "run_blocks", rechunked)
        result = test(data, models.Normal(), **options)
    assert result.pvalue == expected.pvalue
    nulls = (to_host(each.null_distribution) for each in (result, expected))
    np.testing.assert_allclose(*nulls, rtol=1e-8)
