"""One answer, whatever the device, the ambient precision or the mix of array libraries."""

import contextlib
import functools
import threading
from concurrent.futures import ThreadPoolExecutor

import numpy as np
import pytest
import scipy.stats
from numpy.testing import assert_allclose

import cgof
from cgof import bootstraps, estimators, kernels, models
from cgof._arrays.backend import backend_named, to_host
from cgof._arrays.transfer import convert
from tests.kernels.definitions import run

KERNEL = kernels.Gaussian(1.5)


@contextlib.contextmanager
def autocast():
    import torch

    with torch.autocast("cpu"):
        yield
        assert torch.is_autocast_enabled("cpu")


@contextlib.contextmanager
def tf32():
    """Round the inputs of JAX's float32 products to 10 bits, as a GPU does unless told not to.

    JAX caches what it traces, so the products within need shapes that no other test has.
    """
    import jax
    from jax.extend.core.primitives import dot_general_p

    def bind(*arrays, precision, **options):
        if precision is None:
            arrays = [
                jax.lax.reduce_precision(a, 8, 10) if a.dtype == "float32" else a for a in arrays
            ]
        return exact(*arrays, precision=precision, **options)

    exact = dot_general_p.bind
    with pytest.MonkeyPatch.context() as patch:
        patch.setattr(dot_general_p, "bind", bind)
        yield
    assert jax.config.jax_default_matmul_precision is None


@pytest.fixture
def low_precision(xp):
    return tf32 if "jax" in xp.__name__ else autocast


@pytest.mark.library("jax", "torch")
@pytest.mark.parametrize("dtype", ["float32"])
def test_pure_functions_ignore_the_ambient_precision(asarray, low_precision, rng):
    def everything(x, y, signs):
        stein = estimators.SteinResidual(x, -x, KERNEL, y[None])
        mmd = estimators.MmdResidual(x, y, KERNEL, x[None])
        wide = x.reshape(2, 29)
        return [
            x.mT @ y,
            cgof.ksd_squared(x, -x, KERNEL),
            cgof.mmd_squared(x, y, KERNEL),
            kernels.IMQ(kernels.median_heuristic(wide))(wide, wide),
            stein.at(y),
            *estimators.closed_form(stein.geometry()),
            *bootstraps.corrected(stein, signs),
            *bootstraps.wild(mmd, signs),
        ]

    arrays = [*rng.normal(size=(2, 29, 2)), rng.choice([-1, 1], (5, 29))]
    with low_precision():
        found = [*run(everything, *map(asarray, arrays))]
    pairs = zip(map(to_host, found), everything(*arrays), strict=True)
    unshielded, *errors = (np.max(abs(a - b)) / np.max(abs(b)) for a, b in pairs)
    assert max(errors) < 1e-5 < unshielded


@pytest.mark.library("torch")
def test_tf32_is_off_until_the_last_thread_leaves_and_is_then_as_it_was():
    import torch

    both_inside, first_left = threading.Barrier(2), threading.Event()

    def precision(index):
        with backend_named("torch").full_precision(widen=False):
            both_inside.wait()
            if index:
                first_left.wait()
            found = torch.get_float32_matmul_precision(), torch.backends.cudnn.allow_tf32
        first_left.set()
        return found

    torch.set_float32_matmul_precision("medium")
    try:
        with ThreadPoolExecutor(2) as pool:
            assert list(pool.map(precision, range(2))) == [("highest", False)] * 2
        assert torch.get_float32_matmul_precision() == "medium"
        assert torch.backends.cudnn.allow_tf32
    finally:
        torch.set_float32_matmul_precision("highest")


@pytest.mark.library("jax", "torch")
def test_numpy_arrays_mix_with_traced_ones(float64, rng):
    x, signs = rng.normal(size=(8, 1)), rng.choice([-1, 1], (3, 8))

    def loss(a, move=np.asarray):
        y = a * move(x)
        return (
            cgof.ksd_squared(x, y, KERNEL)
            + cgof.mmd_squared(x, x + 1, kernels.IMQ(a))
            + KERNEL(x, y).sum()
            + estimators.MmdResidual(x, y, KERNEL, x[None]).geometry().gram.sum()
            + estimators.SteinResidual(x, -x, KERNEL).at(y).sum()
            + bootstraps.corrected(estimators.SteinResidual(x, y, KERNEL, x[None]), signs)[1].sum()
        )

    a = float64(1.3)
    if hasattr(a, "requires_grad_"):
        loss(a.requires_grad_(), float64).backward()
        slope = a.grad
    else:
        import jax

        slope = jax.jit(jax.grad(loss))(a)
    assert_allclose(to_host(slope), (loss(1.3 + 1e-5) - loss(1.3 - 1e-5)) / 2e-5, rtol=1e-6)


@pytest.mark.parametrize("bootstrap", [bootstraps.wild, bootstraps.corrected])
def test_signs_may_be_integers(bootstrap, xp, device, float64, rng):
    x, signs = rng.normal(size=(8, 1)), rng.choice([-1, 1], (3, 8)).astype("int32")

    def replicates(signs, x=x):
        return bootstrap(estimators.SteinResidual(x, -x, KERNEL, x[None, ...]), signs)[1]

    integers, expected = xp.asarray(signs, device=device), replicates(signs.astype(float))
    assert_allclose(to_host(run(replicates, integers, float64(x))), expected, rtol=1e-9)
    assert_allclose(to_host(run(replicates, integers)), expected, rtol=1e-4)
    with pytest.raises(TypeError, match="-1 or 1"):
        replicates(signs > 0)


@pytest.mark.library("torch")
def test_operations_on_an_accelerator_do_not_grow_with_the_sample():
    import torch

    class Counter(torch.overrides.TorchFunctionMode):
        count = 0

        def __torch_function__(self, function, types, args=(), kwargs=None):
            self.count += 1
            return function(*args, **kwargs or {})

    def operations(n, d):
        x = torch.empty(16, n, d, device="meta")
        with Counter() as counter:
            cgof.ksd_squared(x, x, KERNEL), cgof.mmd_squared(x, x, KERNEL)
            estimators.SteinResidual(x, x, KERNEL, x[:, None]).geometry()
        return counter.count

    for d in (1, 2):
        assert operations(1000, d) <= operations(300, d) <= operations(250, d)


@pytest.mark.library("torch")
def test_the_weights_of_a_torch_kernel_get_their_gradient(float64, rng):
    x, scale = float64(rng.normal(size=(6, 2))), float64(1.5).requires_grad_()
    cgof.ksd_squared(x, -x, lambda a, b: (-((a - b) ** 2).sum() / scale**2 / 2).exp()).backward()
    ahead, behind = (cgof.ksd_squared(x, -x, kernels.Gaussian(1.5 + h)) for h in (1e-5, -1e-5))
    assert_allclose(to_host(scale.grad), to_host(ahead - behind) / 2e-5, rtol=1e-6)


X = np.random.default_rng(1).normal(size=120)
QUICK = {"n_resamples": 39, "rng": 0}


def mean(x):
    return {"loc": to_host(x).mean()}


@pytest.mark.library("jax", "torch")
@pytest.mark.parametrize("dtype", ["float32"])
def test_a_test_and_a_users_model_ignore_the_ambient_precision(asarray, low_precision):
    def everything(convert):
        # Their product is 1, and 0 if it is rounded.
        row, column = convert([[4097, -4096, 0]]), convert([[1], [1], [1]])
        x = convert(X[:50])
        model = cgof.Model(
            init={"loc": 0.0}, log_density=lambda p, x: -(row @ column)[0, 0] * (x - p["loc"]) ** 2
        )
        result = cgof.ksd_test(x, model, bootstrap="corrected", estimator=mean, **QUICK)
        parts = (result.null_distribution, result.witness(x), model.density(result.params, x))
        return np.concatenate([to_host(part).ravel() for part in parts])

    with low_precision():
        assert_allclose(everything(asarray), everything(np.array), rtol=1e-3, atol=1e-4)


@pytest.mark.library("torch")
@pytest.mark.parametrize("dtype", ["float32"])
def test_built_in_models_ignore_autocast(asarray):
    line, plane, normal = asarray(X), asarray(X.reshape(-1, 2)), models.MultivariateNormal()

    def everything():
        params = estimators.minimum_ksd(plane, normal, KERNEL)
        mmd = cgof.mmd_test(line, models.Normal(), bootstrap="corrected", **QUICK)
        parts = [
            normal.log_density(estimators.maximum_likelihood(plane, normal), plane),
            normal.simulate(params, plane),
            mmd.null_distribution,
            cgof.composite_test(line, models.Normal(), **QUICK).null_distribution,
        ]
        return np.concatenate([to_host(part).ravel() for part in parts])

    expected = everything()
    with autocast():
        assert_allclose(everything(), expected, rtol=1e-6)


class Density:
    """Holds its arrays as a module holds its weights."""

    def __init__(self, precision):
        self.weights = {"precision": precision}

    def __call__(self, params, x):
        return -self.weights["precision"] * (x - params["loc"]) ** 2 / 2


def density_with(precision, estimate=None):
    return cgof.Model(init={"loc": 0.0}, log_density=Density(precision), estimate=estimate)


@pytest.mark.library("strict")
@pytest.mark.parametrize("holder", ["closure", "object", "partial"])
def test_a_model_that_holds_device_arrays_has_a_sample_and_a_density(holder, asarray):
    four = asarray(4.0)
    function = {
        "closure": lambda params, x: -four * (x - params["loc"]) ** 2 / 2,
        "object": Density(four),
        "partial": functools.partial(Density.__call__, Density(four)),
    }[holder]
    model, exact = cgof.Model(init={"loc": 0.0}, log_density=function), scipy.stats.norm(1, 0.5)
    assert_allclose(model.density({"loc": 1.0}, [0.5, 2]), exact.pdf([0.5, 2]), rtol=1e-4)
    assert scipy.stats.kstest(model.sample({"loc": 1.0}, 0, 200), exact.cdf).pvalue > 0.01


@pytest.mark.library("strict")
@pytest.mark.parametrize(
    ("test", "options", "make"),
    [
        (cgof.composite_test, {}, functools.partial(density_with, estimate=mean)),
        (cgof.ksd_test, {"bootstrap": "corrected"}, density_with),
        (cgof.composite_test, {}, lambda one: models.Normal()),
        (cgof.ksd_test, {"bootstrap": "wild", "rank": 20}, lambda one: models.Normal()),
        (cgof.mmd_test, {"bootstrap": "corrected"}, lambda one: models.Normal()),
        (cgof.composite_test, {}, lambda one: scipy.stats.logistic),
    ],
)
def test_a_device_with_no_float64_gives_the_answer_of_numpy(test, options, make, xp):
    def on_device(values):
        return xp.asarray(values, dtype=xp.float32, device=xp.Device("no_float64"))

    found = test(on_device(X), make(on_device(1.0)), **options, **QUICK)
    expected = test(X, make(1.0), **options, **QUICK)
    assert found.params["loc"].device == xp.Device("no_float64")
    assert_allclose(to_host(found.params["loc"]), expected.params["loc"], atol=1e-3)
    assert abs(found.pvalue - expected.pvalue) < 0.03


@pytest.mark.library("torch")
def test_an_estimate_has_its_whole_gradient_in_the_data(float64):
    for model in (models.Normal(), density_with(1.0)):
        shift = float64(0.0).requires_grad_()
        estimators.minimum_ksd(float64(X) + shift, model, KERNEL)["loc"].backward()
        assert_allclose(to_host(shift.grad), 1, rtol=1e-3)


@pytest.mark.library("strict")
@pytest.mark.parametrize("kind", ["float64", "float32", "int64"])
def test_an_array_moves_within_its_library(kind, xp, device, float64):
    moved = convert(xp.asarray([1, 2], dtype=getattr(xp, kind)), float64([]))
    assert moved.device == device
    assert moved.dtype == (xp.int64 if kind == "int64" else xp.float64)
