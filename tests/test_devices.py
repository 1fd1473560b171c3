"""One answer, whatever the device, the ambient precision or the mix of array libraries."""

import contextlib
import threading
from concurrent.futures import ThreadPoolExecutor

import numpy as np
import pytest
from numpy.testing import assert_allclose

import cgof
from cgof import bootstraps, estimators, kernels
from cgof._backend import backend_named, to_host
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
    """Round the inputs of JAX's float32 products to 10 bits, as a GPU does unless told not to."""
    import jax
    from jax.extend.core.primitives import dot_general_p

    def bind(*arrays, precision, **options):
        if precision is None:
            arrays = [
                jax.lax.reduce_precision(a, 8, 10) if a.dtype == "float32" else a for a in arrays
            ]
        return exact(*arrays, precision=precision, **options)

    exact = dot_general_p.bind
    jax.clear_caches()
    with pytest.MonkeyPatch.context() as patch:
        patch.setattr(dot_general_p, "bind", bind)
        yield
    jax.clear_caches()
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
        wide = x.reshape(3, 20)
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

    arrays = [*map(asarray, rng.normal(size=(2, 30, 2))), asarray(rng.choice([-1, 1], (5, 30)))]
    plain, *expected = map(to_host, run(everything, *arrays))
    with low_precision():
        rounded, *found = map(to_host, run(everything, *arrays))
    assert not np.allclose(rounded, plain, rtol=1e-5, atol=0)
    for value, wanted in zip(found, expected, strict=True):
        assert_allclose(value, wanted, rtol=1e-6)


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
