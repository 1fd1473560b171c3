"""The fast path against the paper in one file, and that file against its definitions."""

import ast
import itertools
import subprocess
import sys
from functools import partial
from pathlib import Path

import numpy as np
import pytest
from array_api_compat import array_namespace
from array_api_compat import device as device_of
from numpy.testing import assert_allclose

import cgof
from cgof import bootstraps, estimators, kernels, reference
from cgof.estimators._distance import shuffled
from tests.kernels.definitions import differences, gaussian, host, matrix, run, stein_matrix

LENGTHSCALE = 1.3
KERNEL = kernels.Gaussian(LENGTHSCALE)
SOURCE = Path(reference.__file__).read_text("utf-8")
N, M, B = 12, 17, 19
# The fast path's search stops a little short of each replicate's minimum.
SEARCH_RTOL = 1e-3
OPTIONS = {"kernel": KERNEL, "n_resamples": B, "rng": 0}


@pytest.fixture
def x(rng):
    return rng.normal(0.5, 1.0, size=(N, 2))


@pytest.fixture
def signs(rng):
    return rng.choice([-1.0, 1.0], size=(B, N))


@pytest.fixture
def in_full(monkeypatch):
    """Run a test of the reference, and return its statistic, p-value and replicates."""
    seen, pvalue = [], reference.pvalue

    def recording(statistic, replicates):
        seen.append(replicates)
        return pvalue(statistic, replicates)

    monkeypatch.setattr(reference, "pvalue", recording)
    return lambda test, *arrays, **parts: (*test(*arrays, **parts), seen.pop())


@pytest.fixture
def agree(asarray, rtol):
    """Give both the same arrays. Under JAX they run inside `jax.jit`."""

    def compare(plain, fast, *arrays):
        arrays = [asarray(array) for array in arrays]
        found, expected = run(lambda *arrays: (plain(*arrays), fast(*arrays)), *arrays)
        for part, other in zip(found, expected, strict=True):
            assert (part.dtype, device_of(part)) == (arrays[0].dtype, device_of(arrays[0]))
            assert_allclose(host(part), host(other), rtol=rtol)

    return compare


def counted(statistic, replicates):
    xp = array_namespace(replicates)
    count = xp.sum(xp.astype(replicates >= statistic, replicates.dtype))
    return statistic, (1 + count) / (1 + replicates.shape[0]), replicates


# The model is a normal of unit covariance and unknown mean: t(x) = x, and b(x) = −‖x‖²/2.


def score(theta, x):
    return theta[..., None, :] - x


def simulate(theta, noise):
    return theta + noise


def mean(x):
    return array_namespace(x).mean(x, axis=-2)


def grad_t(x):
    xp = array_namespace(x)
    zero, one = xp.zeros_like(x[..., 0]), xp.ones_like(x[..., 0])
    return xp.stack([xp.stack([one, zero], axis=-1), xp.stack([zero, one], axis=-1)], axis=-3)


def minimum_ksd(x):
    return reference.closed_form(x, grad_t(x), -x, LENGTHSCALE)


def fast_minimum_ksd(x):
    return estimators.closed_form(estimators.SteinResidual(x, -x, KERNEL, grad_t(x)).geometry())[0]


def ksd(theta, x):
    return reference.ksd_squared(x, score(theta, x), LENGTHSCALE)


KSD_PARAMETRIC = {"estimate": minimum_ksd, "simulate": simulate, "discrepancy": ksd}
KSD_WILD = {"estimate": minimum_ksd, "score": score, "lengthscale": LENGTHSCALE}
MMD_WILD = {"estimate": mean, "simulate": simulate, "lengthscale": LENGTHSCALE}


def test_the_kernels_are_their_definitions(asarray, dtype, x, rng):
    y, scores, definition = rng.normal(size=(5, 2)), rng.normal(size=(N, 2)), gaussian(LENGTHSCALE)
    values, terms = run(
        lambda x, y, scores: (
            reference.gaussian_kernel(x, y, LENGTHSCALE),
            reference.stein_kernel(x, scores, LENGTHSCALE),
        ),
        *map(asarray, (x, y, scores)),
    )
    atol = 1e-6 if dtype == "float64" else 1e-5
    assert_allclose(host(values), matrix(definition, x, y), atol=atol)
    assert_allclose(host(terms), stein_matrix(definition, x, scores), atol=atol)


def test_the_ksd_is_flat_at_the_closed_form(x, rng):
    grad_b, *slopes = rng.normal(size=(4, N, 2))

    def objective(eta):
        return reference.ksd_squared(x, np.tensordot(eta, slopes, 1) + grad_b, LENGTHSCALE)

    eta = reference.closed_form(x, np.stack(slopes), grad_b, LENGTHSCALE)
    assert_allclose(differences(objective, eta), 0, atol=1e-9)


@pytest.mark.parametrize(
    ("statistic", "replicates", "expected"),
    [
        (2, [1, 2, 3], 0.75),
        (4, [1, 2, 3], 0.25),
        (np.nan, [1, 2, 3], np.nan),
        (4, [1, np.nan, 3], np.nan),
    ],
)
def test_the_pvalue_counts_ties_and_hides_no_failure(float64, statistic, replicates, expected):
    assert_allclose(host(run(reference.pvalue, float64(statistic), float64(replicates))), expected)


def test_the_discrepancies(agree, rng):
    agree(
        lambda x, s, y: (
            reference.ksd_squared(x, s, LENGTHSCALE),
            reference.mmd_squared(x, y, LENGTHSCALE),
        ),
        lambda x, s, y: (cgof.ksd_squared(x, s, KERNEL), cgof.mmd_squared(x, y, KERNEL)),
        *rng.normal(size=(2, N, 3)),
        rng.normal(1.0, size=(M, 3)),
    )


def test_the_closed_form(agree, x, rng):
    def fast(x, slopes, grad_b):
        residual = estimators.SteinResidual(x, grad_b, KERNEL, slopes)
        return estimators.closed_form(residual.geometry())[:1]

    agree(
        lambda x, slopes, grad_b: [reference.closed_form(x, slopes, grad_b, LENGTHSCALE)],
        fast,
        x,
        rng.normal(size=(3, N, 2)),
        rng.normal(size=(N, 2)),
    )


def test_algorithm_1(agree, in_full, x, signs, rng):
    def fast(x, noise, signs):
        residual = estimators.MmdResidual(x, simulate(mean(x), noise), KERNEL)
        return counted(*bootstraps.wild(residual, signs))

    def plain(*arrays):
        return in_full(reference.wild_mmd_test, *arrays, **MMD_WILD)

    agree(plain, fast, x, rng.normal(size=(N, 2)), signs)


def test_algorithm_2(agree, in_full, x, signs):
    def fast(x, signs):
        residual = estimators.SteinResidual(x, score(fast_minimum_ksd(x), x), KERNEL)
        return counted(*bootstraps.wild(residual, signs))

    agree(lambda *arrays: in_full(reference.wild_ksd_test, *arrays, **KSD_WILD), fast, x, signs)


def test_algorithm_3(agree, in_full, x, rng):
    def discrepancy(x, theta):
        return cgof.ksd_squared(x, score(theta, x), KERNEL)

    def fast(x, noise):
        theta = fast_minimum_ksd(x)
        replicates = bootstraps.parametric(
            theta, noise, sample=simulate, estimate=fast_minimum_ksd, discrepancy=discrepancy
        )
        return counted(N * discrepancy(x, theta), replicates)

    def plain(*arrays):
        return in_full(reference.parametric_test, *arrays, **KSD_PARAMETRIC)

    agree(plain, fast, x, rng.normal(size=(2, N, 2)))


def test_signs_may_be_integers(xp, float64, x, signs):
    def test(x, signs):
        return reference.wild_ksd_test(x, signs, **KSD_WILD)

    found = run(test, float64(x), xp.astype(float64(signs), xp.int8))
    assert_allclose([host(part) for part in found], test(x, signs))


class Recorder:
    """The same model for the whole tests. It keeps the noise of every draw, trials included."""

    def __init__(self):
        self.replicates, self.simulations = [], []
        self.model = cgof.Model(
            init={"loc": np.zeros(2)},
            score=lambda params, x: params["loc"] - x,
            simulate=lambda params, noise: params["loc"] + noise,
            noise=self.noise,
            sample=self.sample,
        )

    def noise(self, rng, n):
        self.simulations.append(rng.normal(size=(n, 2)))
        return self.simulations[-1]

    def sample(self, params, rng, n):
        self.replicates.append(rng.normal(size=(n, 2)))
        return params["loc"] + self.replicates[-1]


def assert_same_test(result, expected, rtol):
    statistic, pvalue, replicates = expected
    assert_allclose(result.statistic, statistic, rtol=rtol)
    assert_allclose(host(result.null_distribution), replicates, rtol=rtol)
    assert result.pvalue == pytest.approx(pvalue)


def test_ksd_test_is_algorithm_3(float64, in_full, x):
    recorder = Recorder()
    result = cgof.ksd_test(float64(x), recorder.model, **OPTIONS)
    noise = np.stack(recorder.replicates[-B:])
    expected = in_full(reference.parametric_test, x, noise, **KSD_PARAMETRIC)
    assert_same_test(result, expected, SEARCH_RTOL)


def test_mmd_test_is_algorithm_3(float64, in_full, x):
    recorder = Recorder()
    result = cgof.mmd_test(float64(x), recorder.model, n_simulations=M, **OPTIONS)
    # The data and each replicate are fitted with simulations of their own.
    simulations = iter([u for u in recorder.simulations if len(u) == M][-1 - B :])

    def estimate(x):
        """At the minimum, the mean is the average of xᵢ − uⱼ under the kernel's weights."""
        u, loc = next(simulations), mean(x)
        for _ in range(200):
            weights = reference.gaussian_kernel(x, loc + u, LENGTHSCALE)
            loc = np.tensordot(weights, x[:, None] - u, 2) / weights.sum()
        return loc, u

    expected = in_full(
        reference.parametric_test,
        x,
        np.stack(recorder.replicates[-B:]),
        estimate=estimate,
        simulate=lambda theta, noise: simulate(theta[0], noise),
        discrepancy=lambda theta, x: reference.mmd_squared(x, simulate(*theta), LENGTHSCALE),
    )
    assert_same_test(result, expected, SEARCH_RTOL)


def assert_same_wild_test(result, test):
    """A result does not show its signs, but there are few enough to look among them all.

    Both sides take the result's estimate, so the tolerance is too tight for a chance match.
    """

    def with_signs(signs):
        return test(signs, estimate=lambda x: host(result.params["loc"]), lengthscale=LENGTHSCALE)

    every = np.array(list(itertools.product([-1.0, 1.0], repeat=N)))
    gaps = np.abs(with_signs(every)[2] - host(result.null_distribution)[:, None])
    assert_same_test(result, with_signs(every[gaps.argmin(axis=1)]), 1e-9)


def test_a_wild_mmd_test_is_algorithm_1(float64, in_full, x):
    recorder = Recorder()
    result = cgof.mmd_test(float64(x), recorder.model, bootstrap="wild", **OPTIONS)
    # The fast path shuffles the data, which decides the simulation that each row is paired with.
    x, noise = shuffled(x[None])[0], recorder.simulations[-1]
    test = partial(in_full, reference.wild_mmd_test, x, noise, simulate=simulate)
    assert_same_wild_test(result, test)


def test_a_wild_ksd_test_is_algorithm_2(float64, in_full, x):
    result = cgof.ksd_test(float64(x), Recorder().model, bootstrap="wild", **OPTIONS)
    assert_allclose(host(result.params["loc"]), minimum_ksd(x), atol=1e-5)
    assert_same_wild_test(result, partial(in_full, reference.wild_ksd_test, x, score=score))


@pytest.mark.library("jax")
def test_it_compiles_with_the_lengthscale_traced(float64, x, signs):
    import jax

    def test(x, signs, lengthscale):
        def estimate(x):
            return reference.closed_form(x, grad_t(x), -x, lengthscale)

        return reference.wild_ksd_test(
            x, signs, estimate=estimate, score=score, lengthscale=lengthscale
        )

    compiled = jax.jit(test)(float64(x), float64(signs), LENGTHSCALE)
    assert_allclose(compiled, test(x, signs, LENGTHSCALE))


def test_it_is_short():
    assert len(SOURCE.splitlines()) <= 300


def test_it_imports_nothing_from_cgof():
    nodes = list(ast.walk(ast.parse(SOURCE)))
    names = [a.name for node in nodes if isinstance(node, ast.Import) for a in node.names]
    names += [node.module for node in nodes if isinstance(node, ast.ImportFrom)]
    assert set(names) == {"collections.abc", "typing", "array_api_compat"}


def test_a_copy_works_alone(tmp_path):
    (tmp_path / "paper.py").write_text(SOURCE, "utf-8")
    script = (
        "import sys; sys.modules['cgof'] = None; import doctest, paper; "
        "failed, tried = doctest.testmod(paper); assert tried and not failed"
    )
    subprocess.run([sys.executable, "-c", script], cwd=tmp_path, check=True)
