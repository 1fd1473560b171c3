"""The public estimators and parts compile, agree with `fit`, and are what the tests really run."""

import os
import sys

import numpy as np
import pytest
from numpy.testing import assert_allclose

import cgof
from cgof import bootstraps, estimators, kernels, models
from tests.kernels.definitions import differences, host

KERNEL = kernels.Gaussian(1.0)
MEMBERS = {
    "Normal": (models.Normal(), {"loc": 1.0, "scale": 1.5}),
    "MultivariateNormal": (
        models.MultivariateNormal(),
        {"mean": [1, 0], "cov": [[1, 0.5], [0.5, 2]]},
    ),
    "StudentT": (models.StudentT(), {"df": 2.0, "loc": 1.0, "scale": 1.5}),
    "Gamma": (models.Gamma(), {"a": 2.0, "scale": 1.5}),
    "Exponential": (models.Exponential(), {"scale": 1.5}),
    "Beta": (models.Beta(), {"a": 2.0, "b": 0.8}),
    "LogNormal": (models.LogNormal(), {"s": 0.5, "scale": 1.5}),
    "Poisson": (models.Poisson(), {"mu": 3.0}),
    "GaussianMixture": (
        models.GaussianMixture(2),
        {"weights": [0.4, 0.6], "means": [-2.0, 2.0], "covs": [1.0, 0.5]},
    ),
    "KernelExpFamily": (models.KernelExpFamily(2), {"theta": [1.0, -2.0]}),
}
ESTIMATORS = {
    "ksd": (lambda x, m: estimators.minimum_ksd(x, m, KERNEL), {"discrepancy": "ksd"}),
    "mmd": (lambda x, m: estimators.minimum_mmd(x, m, KERNEL), {"discrepancy": "mmd"}),
    "mle": (estimators.maximum_likelihood, {"estimator": "mle"}),
}
CASES = [
    (name, kind) for name in MEMBERS for kind in ESTIMATORS if (name, kind) != ("Poisson", "ksd")
]


# Compiling takes seconds a case, so JAX runs them all only if CGOF_THOROUGH is set.
COMPILED = [("Normal", "mmd"), ("StudentT", "ksd"), ("Gamma", "mle"), ("MultivariateNormal", "ksd")]


def backends_for(case):
    compiled = case in COMPILED or os.environ.get("CGOF_THOROUGH")
    return pytest.param(*case, marks=pytest.mark.library("numpy", *["jax"] * bool(compiled)))


@pytest.mark.parametrize(("name", "kind"), list(map(backends_for, CASES)))
def test_a_pure_estimator_gives_the_estimate_of_fit(name, kind, xp):
    (model, truth), (estimator, options) = MEMBERS[name], ESTIMATORS[kind]
    batch = np.stack([model.sample(truth, seed, 60) for seed in (0, 1)])
    if xp is np:
        last = estimator(batch[1], model)
    else:
        import jax

        found = jax.jit(jax.vmap(lambda x: estimator(x, model)))(xp.asarray(batch))
        last = {key: value[1] for key, value in found.items()}
    expected = cgof.fit(batch[1], model, kernel=KERNEL, rng=0, **options).params
    assert last.keys() == expected.keys()
    for key, value in expected.items():
        assert_allclose(host(last[key]), value, rtol=1e-4)


def test_the_pure_estimators_take_a_users_model(xp, float64, rng):
    model = cgof.Model(
        init={"loc": 0.0, "scale": 1.0},
        bounds={"scale": (0, None)},
        log_density=lambda p, x: -(((x - p["loc"]) / p["scale"]) ** 2) / 2 - xp.log(p["scale"]),
        normalized=True,
        simulate=lambda p, noise: p["loc"] + p["scale"] * noise,
        noise=lambda rng, n: rng.normal(size=n),
    )
    x, noise = float64(rng.normal(0.5, 1.3, size=50)), rng.normal(size=70)
    for estimator, more in [
        (estimators.minimum_ksd, (KERNEL,)),
        (estimators.minimum_mmd, (KERNEL, noise)),
        (estimators.maximum_likelihood, ()),
    ]:
        found, expected = estimator(x, model, *more), estimator(host(x), models.Normal(), *more)
        assert type(found["loc"]) is type(x) or xp is np
        assert_allclose([host(found[key]) for key in expected], list(expected.values()), rtol=1e-4)


@pytest.mark.library("jax")
def test_a_gradient_passes_through_the_solver(xp, rng):
    import jax

    x = rng.standard_t(3, size=(30, 1))

    def location(x):
        def residual(theta):
            u = x - theta[0]
            slope = (3 - u**2) * 4 / (3 + u**2) ** 2
            return estimators.SteinResidual(x, -4 * u / (3 + u**2), KERNEL, slope[None])

        return estimators.gauss_newton(residual, 0 * x[0])[0][0]

    assert_allclose(jax.jit(jax.grad(location))(x), differences(location, x, 1e-3), atol=1e-4)


@pytest.mark.parametrize(
    ("call", "expected"),
    [
        (
            lambda x: cgof.ksd_test(x, models.Normal()),
            [estimators.closed_form, bootstraps.parametric],
        ),
        (
            lambda x: cgof.ksd_test(x, models.StudentT(), bootstrap="wild"),
            [estimators.gauss_newton, bootstraps.wild],
        ),
        (
            lambda x: cgof.mmd_test(x, models.Normal(), bootstrap="corrected"),
            [estimators.gauss_newton, bootstraps.corrected],
        ),
        (
            lambda x: cgof.composite_test(x, models.StudentT(), n_resamples=19),
            [estimators.gauss_newton, bootstraps.parametric],
        ),
        (lambda x: cgof.fit(x, models.StudentT()), [estimators.gauss_newton]),
    ],
)
def test_the_tests_run_the_public_functions(call, expected, rng, monkeypatch):
    monkeypatch.setenv("OMP_NUM_THREADS", "1")  # The profiler sees one thread.
    seen, x = set(), rng.standard_t(4, size=80)
    sys.setprofile(lambda frame, *_: seen.add((frame.f_code.co_name, frame.f_globals["__name__"])))
    try:
        call(x)
    finally:
        sys.setprofile(None)
    assert {(function.__name__, function.__module__) for function in expected} <= seen


@pytest.mark.library("jax", "torch")
@pytest.mark.parametrize("test", [cgof.ksd_test, cgof.composite_test])
def test_a_density_stays_in_its_library(test, xp, float64, rng, monkeypatch):
    from cgof._arrays.backend import backend_of

    model = cgof.Model(
        init={"loc": 0.0, "scale": 1.0},
        bounds={"scale": (0, None)},
        log_density=lambda p, x: -2 * xp.log(xp.cosh((x - p["loc"]) / p["scale"] / 2)),
    )
    # A replicate of composite_test sends 72 summaries at any n, most for the band of a QQ plot.
    x, counts = float64(rng.logistic(size=200)), []
    kind = type(backend_of(x))
    to_numpy = kind.to_numpy

    def counted(self, array):
        counts.append(np.prod(array.shape))
        return to_numpy(self, array)

    monkeypatch.setattr(kind, "to_numpy", counted)
    assert test(x, model, n_resamples=99, rng=0).n_failed == 0
    assert 200 < sum(counts) < 0.6 * 200 * 99


@pytest.mark.parametrize("bounds", [{}, {"scale": (0, None)}])
@pytest.mark.parametrize("unit", [1e-6, 1e6])
def test_a_numpy_model_keeps_its_digits_in_any_units(unit, bounds, rng):
    def log_density(params, x):
        u = (x - params["loc"]) / params["scale"]
        return -u - 2 * np.logaddexp(0, -u) - np.log(params["scale"])

    def fits(x, unit):
        model = cgof.Model(
            init={"loc": unit, "scale": 2 * unit},
            bounds=bounds,
            log_density=log_density,
            normalized=True,
            simulate=lambda params, u: params["loc"] + params["scale"] * u,
            noise=lambda rng, n: rng.logistic(size=n),
        )
        kernel = cgof.kernels.Gaussian(2 * unit)
        found = [
            cgof.estimators.maximum_likelihood(x, model),
            cgof.estimators.minimum_ksd(x, model, kernel),
            cgof.estimators.minimum_mmd(x, model, kernel),
        ]
        return np.array([list(each.values()) for each in found]) / unit

    x = rng.logistic(2.0, 1.5, 150)
    np.testing.assert_allclose(fits(x * unit, unit), fits(x, 1.0), rtol=1e-4)
