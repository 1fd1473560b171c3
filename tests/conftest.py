"""One switch, CGOF_BACKEND, picks the array library that the suite runs on.

CGOF_DEVICE names another device, such as a GPU. A test that asks for `asarray` runs in both
float types; one that asks for `float64` runs in double precision alone. A test that asks for
neither does not depend on the backend, and runs with NumPy only.
"""

import importlib
import os

import numpy as np
import pytest

BACKEND = os.environ.get("CGOF_BACKEND", "numpy")
DEVICE = os.environ.get("CGOF_DEVICE")

if BACKEND == "jax":
    import jax

    jax.config.update("jax_enable_x64", True)


def pytest_configure(config):
    config.addinivalue_line("markers", "library(name): runs only on that backend")


def pytest_collection_modifyitems(config, items):
    def is_single(item):
        chosen = getattr(getattr(item, "callspec", None), "params", {})
        return chosen.get("dtype") == "float32" and "float64" not in item.fixturenames

    def wanted(item):
        if DEVICE in ("no_float64", "mps") and not is_single(item):
            return False
        if marker := item.get_closest_marker("library"):
            return BACKEND in marker.args
        return BACKEND == "numpy" or "xp" in item.fixturenames

    config.hook.pytest_deselected(items=[item for item in items if not wanted(item)])
    items[:] = filter(wanted, items)


@pytest.fixture(scope="session")
def xp():
    modules = {"jax": "jax.numpy", "torch": "array_api_compat.torch", "strict": "array_api_strict"}
    return importlib.import_module(modules.get(BACKEND, BACKEND))


@pytest.fixture(scope="session")
def device(xp):
    if BACKEND == "strict":
        return xp.Device(DEVICE or "device1")
    if BACKEND == "jax":
        return jax.devices(DEVICE or "cpu")[0]
    if BACKEND == "torch":
        return xp.empty(0, device=DEVICE or "cpu").device
    return "cpu"


@pytest.fixture(params=["float64", "float32"])
def dtype(request):
    return request.param


def _converter(xp, device, dtype):
    return lambda values: xp.asarray(np.array(values, dtype=dtype), device=device)


@pytest.fixture
def asarray(xp, device, dtype):
    return _converter(xp, device, dtype)


@pytest.fixture
def float64(xp, device):
    return _converter(xp, device, "float64")


@pytest.fixture
def rtol(dtype):
    return 1e-9 if dtype == "float64" else 2e-4


@pytest.fixture
def rng():
    return np.random.default_rng(0)
