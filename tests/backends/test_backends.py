"""What each backend supplies, against SciPy and closed forms."""

import gc
import weakref
from concurrent.futures import ThreadPoolExecutor

import numpy as np
import pytest
import scipy.special
import scipy.stats

from cgof._arrays.backend import backend_named, backend_of, special, to_host

SHAPE, POSITIVE, UNIT = [[0.3], [4.0], [250.0]], [1e-9, 0.7, 30.0], [1e-12, 0.4, 0.999]
REAL = [-35.0, -12.0, -1.0, 0.0, 1e-13, 2.0, 7.0, 12.0]
SPECIAL = {
    "ndtr": [REAL],
    "log_ndtr": [[-300.0, -20.5, *REAL]],
    "ndtri": [UNIT],
    "digamma": [POSITIVE],
    "gammaincc": [SHAPE, POSITIVE],
    "gammaincinv": [SHAPE, UNIT],
    "betainc": [SHAPE, 2.5, UNIT],
    "stdtr": [SHAPE, REAL],
}


@pytest.mark.parametrize("name", SPECIAL)
def test_special_functions_keep_their_digits_in_the_tails(float64, name):
    arrays = [float64(values) for values in SPECIAL[name]]
    found = backend_of(arrays[0]).jit(special)(name, *arrays)
    expected = getattr(scipy.special, name)(*SPECIAL[name])
    np.testing.assert_allclose(to_host(found), expected, rtol=1e-11)


@pytest.mark.library("jax", "torch")
def test_functions_from_scipy_have_derivatives_in_each_argument(xp, asarray, rtol):
    x = asarray([[3.0, -2.0], [0.5, 0.0], [40.0, 1e-13], [2.0, np.inf]])
    backend, (df, t) = backend_of(x), to_host(x).astype(float).T

    def cdf(x):
        return special("stdtr", x[..., 0], x[..., 1])

    def slopes(x):
        return backend.jacobian(cdf, x, None)[1].T

    in_df = (scipy.stats.t.cdf(t, df + 1e-5) - scipy.stats.t.cdf(t, df - 1e-5)) / 2e-5
    expected = np.stack([in_df, scipy.stats.t.pdf(t, df)], axis=-1)
    for found in (
        backend.jit(slopes)(x),
        backend.gradient(cdf, x, None),
        backend.vmap(lambda row: slopes(row[None])[0])(x),
    ):
        assert found.dtype == x.dtype
        np.testing.assert_allclose(to_host(found), expected, rtol=max(rtol, 1e-6), atol=1e-9)


@pytest.mark.library("jax")
def test_scipy_is_called_in_double_precision_from_a_compiled_loop():
    import jax

    backend, x = backend_named("jax"), np.linspace(0.1, 5, 200_000)

    def twice(x):
        def step(state):
            return state[0] + 1, special("gammainc", 1 + state[1], state[1])

        return backend.while_loop(lambda state: state[0] < 2, step, (0, x))[1]

    jax.config.update("jax_enable_x64", False)
    try:
        with backend.full_precision(widen=True):
            found = np.asarray(backend.jit(twice)(x))
    finally:
        jax.config.update("jax_enable_x64", True)
    once = scipy.special.gammainc(1 + x, x)
    np.testing.assert_allclose(found, scipy.special.gammainc(1 + once, once), rtol=1e-14)


class Scaler:
    traces = 0

    def __init__(self, factor):
        self.factor, self._fingerprint = factor, repr(factor).encode()

    def scale(self, x):
        Scaler.traces += 1
        return self.factor * x


def scale(record, x):
    return record["scaler"].scale(x)


@pytest.mark.library("jax")
def test_compiled_code_is_keyed_by_fingerprints_and_keeps_no_model():
    import jax

    run, x = backend_named("jax").jit(scale), jax.numpy.ones(2)
    scaler = Scaler(3)
    alive, before = weakref.ref(scaler), Scaler.traces
    assert run({"scaler": scaler}, x)[0] == run({"scaler": Scaler(3)}, x)[0] == 3
    assert Scaler.traces == before + 1
    del scaler
    gc.collect()
    assert alive() is None

    assert jax.jit(lambda: run({"scaler": Scaler(3)}, x))()[0] == 3

    def slope(factor):
        return jax.jit(jax.vmap(jax.grad(lambda x: run({"scaler": Scaler(factor)}, x))))(x)[0]

    with ThreadPoolExecutor(2) as pool:
        assert list(pool.map(slope, [4, 5, 4, 6])) == [4, 5, 4, 6]


@pytest.mark.library("jax")
def test_old_compiled_code_is_freed():
    import jax

    run, client = backend_named("jax").jit(scale), jax.devices()[0].client

    def executables_after(sizes):
        for n in sizes:
            run({"scaler": Scaler(2)}, np.ones(n))
        gc.collect()
        return len(client.live_executables())

    assert executables_after(range(1, 66)) >= executables_after(range(66, 76))


@pytest.mark.library("jax")
def test_a_fingerprint_tells_what_a_function_computes():
    import jax

    table, x = np.linspace(0, 1, 5000), np.ones(5000)
    nudged = table.copy()
    nudged[2500] = np.nextafter(nudged[2500], 1)

    def fingerprints():
        functions = [
            lambda a, b: a,
            lambda a, b: b,
            lambda a, b: {"first": a},
            lambda a, b: jax.lax.stop_gradient(a),
            lambda a, b: a * table,
            lambda a, b: a * nudged,
            lambda a, b: jax.jit(lambda a: a * jax.numpy.asarray(table))(a),
            lambda a, b: jax.jit(lambda a: a * jax.numpy.asarray(nudged))(a),
            lambda a, b: a * 0.1,
            lambda a, b: a * np.nextafter(0.1, 1),
            lambda a, b: special("gammainc", a, b),
            lambda a, b: special("gammaincc", a, b),
        ]
        return [backend_named("jax").fingerprint(function, (x, x)) for function in functions]

    found = fingerprints()
    assert len(set(found)) == len(found)
    assert fingerprints() == found

    def opaque(factor):
        for function in (lambda a: jax.pure_callback(np.sin, a, a), lambda a: factor * a):
            assert len({backend_named("jax").fingerprint(function, (x,)) for _ in range(2)}) == 2
        return factor

    jax.jit(opaque)(2.0)
    jax.grad(opaque)(2.0)


@pytest.mark.library("torch")
@pytest.mark.parametrize("mode", ["enable_grad", "no_grad", "inference_mode"])
def test_torch_differentiates_in_every_mode_and_keeps_no_graph(float64, mode):
    import torch

    backend = backend_named("torch")
    with getattr(torch, mode)():
        weight = torch.nn.Parameter(float64(2.0))
        theta, x = float64([[1.0, 3.0], [0.5, 2.0]]), float64([[[1.0], [-2.0]], [[0.0], [4.0]]])

        def scores(theta):
            density = torch.vmap(lambda t, x: -weight * t[1] * (x[:, 0] - t[0]) ** 2)
            return {"scores": backend.gradient(lambda x: density(theta, x), x, None), "x": x}

        values, slopes = backend.jacobian(scores, theta, None)
    loc, rate, x = *to_host(theta).T[..., None, None], to_host(x)
    np.testing.assert_allclose(values["scores"].cpu().numpy(), -4 * rate * (x - loc))
    np.testing.assert_allclose(slopes["scores"].cpu().numpy(), [4 * rate + 0 * x, -4 * (x - loc)])
    assert slopes["x"].shape == (2, *x.shape) and not slopes["x"].any()


@pytest.mark.library("torch")
def test_torch_tells_impossible_values_from_other_errors():
    import torch

    def error_of(function):
        with pytest.raises(Exception) as caught:
            function()
        return caught.value

    minus = -torch.ones(2)
    impossible = [
        lambda: torch.poisson(minus),
        lambda: torch.normal(minus, minus),
        lambda: torch.normal(0.0, -1.0, (2,)),
        lambda: torch.multinomial(minus.log(), 1),
        lambda: torch.multinomial(minus, 2, True),
        lambda: torch.multinomial(0 * minus, 2, True),
        lambda: torch.bernoulli(minus),
        lambda: torch.empty(2).bernoulli_(2.0),
        lambda: torch.empty(2).exponential_(-1.0),
        lambda: torch.empty(2).geometric_(2.0),
        lambda: torch.empty(2).uniform_(1.0, 0.0),
        lambda: torch.empty(2).log_normal_(0.0, -1.0),
        lambda: torch.nn.functional.binary_cross_entropy(minus, -minus),
        lambda: torch.linalg.cholesky(torch.diag(minus)),
        lambda: torch.distributions.Normal(0.0, -1.0, validate_args=True),
    ]
    others = [
        lambda: torch.empty(2**60),
        lambda: torch.ones(2) @ torch.ones(3),
        lambda: torch.ones(2) @ torch.ones(2).double(),
    ]
    is_domain_error = backend_named("torch").is_domain_error
    assert [error for error in map(error_of, impossible) if not is_domain_error(error)] == []
    assert not any(is_domain_error(error_of(function)) for function in others)
    assert not is_domain_error(torch.OutOfMemoryError("CUDA out of memory"))


@pytest.mark.library("torch")
def test_torch_samples_without_the_global_generator():
    import torch

    from cgof_torch._sampling import seeded

    def sample(seed, shape=(40,)):
        with seeded(np.random.default_rng(seed)):
            ones = torch.ones(shape)
            draws = [
                torch.distributions.Beta(2.0, 3.0).sample(shape),
                torch.distributions.StudentT(3.0).sample(shape),
                torch.distributions.Binomial(9, 0.5).sample(shape),
                torch.randn_like(ones),
                torch.randperm(len(ones)),
                torch.nn.functional.dropout(ones),
                torch.nn.functional.gumbel_softmax(ones, dim=0),
            ]
            return torch.stack(draws)

    state, first = torch.get_rng_state(), sample(0)
    assert torch.equal(state, torch.get_rng_state())
    torch.rand(1)
    assert torch.equal(sample(0), first)
    assert (sample(1) != first).any(dim=1).all()
