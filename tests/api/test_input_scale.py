"""Units, origins, single precision, outliers and degenerate counts."""

import numpy as np
import pytest

import cgof
from cgof import kernels, models
from cgof._arrays.backend import to_host

_rng = np.random.default_rng(3)
Z = _rng.normal(size=40)
TABLE = _rng.normal(size=(40, 3)) @ _rng.normal(size=(3, 3))
QUICK = {"n_resamples": 19, "rng": 0}
TESTS = [cgof.ksd_test, cgof.mmd_test, cgof.composite_test]
UNITS = [(1e-3, 0), (1e12, 0)]
MOVES = [*UNITS, (1, 1000), (1, 1e9)]


@pytest.mark.parametrize("test", TESTS)
def test_units_and_origin_change_only_the_parameters(float64, test):
    expected = test(float64(Z), models.Normal(), **QUICK)
    loc, scale = map(float, expected.params.values())
    for unit, origin in MOVES:
        result = test(float64(origin + unit * Z), models.Normal(), **QUICK)
        assert result.pvalue == expected.pvalue
        assert (float(result.params["loc"]) - origin) / unit == pytest.approx(loc, abs=1e-4)
        assert float(result.params["scale"]) / unit == pytest.approx(scale, rel=1e-4)


@pytest.mark.parametrize(
    ("model", "values", "moves"),
    [
        (models.StudentT(), _rng.standard_t(4, size=40), MOVES),
        (models.GaussianMixture(2), Z + 5 * (_rng.random(40) < 0.5), MOVES),
        (models.MultivariateNormal(), TABLE, [*MOVES, ([1e-6, 1, 1e9], [1, -1e6, 0])]),
        (models.Gamma(), _rng.gamma(0.5, size=40), UNITS),
        (models.Exponential(), _rng.exponential(size=40), UNITS),
        (models.LogNormal(), np.exp(Z), UNITS),
    ],
    ids=lambda value: getattr(value, "name", ""),
)
def test_the_front_door_ignores_units_for_every_family(float64, model, values, moves):
    def pvalues(data):
        result = cgof.composite_test(float64(data), model, **QUICK)
        return [result.pvalue, *(view.pvalue for view in result.components)]

    expected = pvalues(values)
    for unit, origin in moves:
        assert pvalues(values * unit + origin) == expected


@pytest.mark.parametrize("test", TESTS)
def test_single_precision_agrees_with_double(xp, device, test):
    for unit, origin in [(1, 1e4), (1e12, 0), (1e-12, 0), (1e-3, 10)]:
        values = (origin + unit * Z).astype("float32")
        single = test(xp.asarray(values, device=device), models.Normal(), **QUICK)
        double = test(values.astype(float), models.Normal(), **QUICK)
        assert single.null_distribution.dtype == xp.float32
        assert single.statistic == pytest.approx(double.statistic, rel=2e-3)
        assert single.pvalue == double.pvalue


def test_discrepancies_in_single_precision_far_from_the_origin(xp, device):
    x, y = ((1e4 + values[:6, :2]).astype("float32") for values in (TABLE, 2 * TABLE))
    kernel, moved = kernels.Gaussian(1.0), lambda values: xp.asarray(values, device=device)
    assert 0 <= float(cgof.mmd_squared(moved(x), moved(x), kernel)) < 1e-6
    for discrepancy, other in [(cgof.mmd_squared, y), (cgof.ksd_squared, 1e4 - x)]:
        expected = discrepancy(x.astype(float) - 1e4, other - 1e4 * (other is y), kernel)
        assert float(discrepancy(moved(x), moved(other), kernel)) == pytest.approx(expected, 1e-4)


@pytest.mark.library("jax")
@pytest.mark.parametrize("test", TESTS)
def test_jax_without_double_precision(xp, test):
    import jax

    with jax.enable_x64(False):
        data = xp.asarray(1000 + Z)
        result = test(data, models.Normal(), **QUICK)
        assert not jax.config.jax_enable_x64
    assert result.params["loc"].dtype == xp.float32
    assert result.pvalue == test(np.asarray(data, float), models.Normal(), **QUICK).pvalue


def test_values_too_large_or_too_close_for_their_type(asarray, dtype):
    unit = 1e20 if dtype == "float32" else 1e100
    for values in [unit * Z, Z / unit]:
        with pytest.raises(ValueError, match=r"limit in its float type.*Rescale"):
            cgof.composite_test(asarray(values), models.Normal())


@pytest.mark.parametrize("size", [1e6, -1e9, 1e12])
def test_one_value_far_out(asarray, size):
    data = asarray(np.append(Z[1:], size))
    for test in [cgof.ksd_test, cgof.mmd_test]:
        assert np.isfinite(test(data, models.Normal(), **QUICK).statistic)
    result = cgof.composite_test(data, models.Normal(), **QUICK)
    assert result.reject
    assert np.isfinite(result.statistic)


@pytest.mark.parametrize("size", [1e6, 1e9, 1e12])
@pytest.mark.parametrize("columns", [1, 2, 3])
def test_one_row_far_out(float64, size, columns):
    values = TABLE.copy()
    values[5, :columns] = size
    result = cgof.composite_test(float64(values), models.MultivariateNormal(), **QUICK)
    assert result.reject
    assert result.n_failed == 0


def test_an_outlier_is_found_in_a_large_sample(rng):
    data = np.append(rng.normal(size=8000), 1e6)
    assert cgof.composite_test(data, models.Normal(), **QUICK).reject


@pytest.mark.parametrize(("kind", "size"), [("float64", 1e6), ("float64", 1e12), ("float32", 1e9)])
@pytest.mark.parametrize("columns", [1, 2])
def test_a_far_row_is_found_in_a_large_sample(rng, kind, size, columns):
    data = rng.normal(size=(4000, 2)).astype(kind)
    assert cgof.composite_test(data, models.MultivariateNormal(), **QUICK).bootstrap == "corrected"
    data[7, :columns] = size
    assert cgof.composite_test(data, models.MultivariateNormal(), **QUICK).reject


@pytest.mark.parametrize("bootstrap", ["wild", "corrected"])
def test_an_outlier_that_blinds_the_signs_is_reported(float64, bootstrap):
    data = float64(np.append(Z[1:], 1e6))
    with pytest.warns(UserWarning, match="cannot see a misfit.*outlier"):
        cgof.ksd_test(data, models.Normal(0, 1), bootstrap=bootstrap, **QUICK)


@pytest.mark.parametrize("test", TESTS)
def test_a_statistic_that_no_replicate_reaches(asarray, test):
    assert test(asarray(Z + 5), models.Normal(0, 1), **QUICK).pvalue == 1 / 20


@pytest.mark.filterwarnings("ignore:.*no power")
@pytest.mark.parametrize("test", TESTS[1:])
def test_replicates_that_all_tie(asarray, test):
    result = test(asarray(np.zeros(40)), models.Poisson(1e-9), **QUICK)
    assert (to_host(result.null_distribution) == result.statistic).all()
    assert (result.pvalue, result.reject) == (1, False)


@pytest.mark.filterwarnings("ignore:.*no power")
def test_constant_counts(asarray):
    zeros, sevens = asarray(np.zeros(40)), asarray(np.full(40, 7))
    assert cgof.composite_test(zeros, models.Poisson(), **QUICK).pvalue == 1
    assert cgof.composite_test(sevens, models.Poisson(), **QUICK).reject
    for bootstrap in ["wild", "corrected"]:
        with pytest.raises(ValueError, match=r'constant.*bootstrap="parametric"'):
            cgof.mmd_test(zeros, models.Poisson(), bootstrap=bootstrap)


def test_rare_events_need_the_parametric_bootstrap(rng):
    rare = rng.poisson(0.01, size=6000)
    assert cgof.composite_test(rare, models.Poisson(), **QUICK).bootstrap == "parametric"
    with pytest.warns(UserWarning, match="share 2 values or fewer"):
        cgof.mmd_test(rare[:1000], models.Poisson(), bootstrap="corrected", **QUICK)
