"""Data in the forms that people hold it, through every public function."""

import datetime

import numpy as np
import pytest

import cgof
from cgof import kernels, models
from cgof._arrays.backend import to_host

Z = np.random.default_rng(3).normal(size=40)
TABLE = np.random.default_rng(4).normal(size=(40, 3))
QUICK = {"n_resamples": 19, "rng": 0}
CALLS = {
    "ksd": lambda *args, **options: cgof.ksd_test(*args, **QUICK, **options),
    "mmd": lambda *args, **options: cgof.mmd_test(*args, **QUICK, **options),
    "composite": lambda *args, **options: cgof.composite_test(*args, **QUICK, **options),
    "bound": lambda *args, **options: cgof.mmd_bound_test(
        *args, kernel=kernels.Gaussian(2.0), rng=0, **options
    ),
    "fit": lambda *args, **options: cgof.fit(*args, rng=0, **options),
}

ignore_ties = pytest.mark.filterwarnings("ignore:There are many ties")


@pytest.fixture(params=CALLS)
def call(request):
    return CALLS[request.param]


def numbers(result):
    """List all that a test or a fit has computed."""
    names = ["statistic", "threshold"] if isinstance(result, cgof.Result) else ["discrepancy"]
    params = np.concatenate([to_host(value).ravel() for value in result.params.values()])
    return [
        getattr(result, "pvalue", None) or 0,
        *(getattr(result, name) for name in names),
        *params,
    ]


def changed(values, index, value):
    values = values.copy()
    values[index] = value
    return values


def test_containers_give_the_result_of_the_array(call):
    expected = numbers(call(Z, models.Normal()))
    read_only = np.broadcast_to(Z, Z.shape)
    backwards = Z[::-1].copy()[::-1]
    for data in [
        Z.tolist(),
        tuple(Z),
        [[value] for value in Z],
        read_only,
        backwards,
        Z.astype(">f8"),
        Z.astype(object),
        np.ma.array(Z),
    ]:
        assert numbers(call(data, models.Normal())) == expected


@pytest.mark.parametrize("library", ["pandas", "polars"])
def test_frames_give_the_result_of_the_array(call, library):
    frames = pytest.importorskip(library)
    frame = frames.DataFrame(dict(zip("abc", TABLE.T, strict=True)))
    forms = [frame, frame.convert_dtypes()] if library == "pandas" else [frame]
    for form in forms:
        for data, array, model in [
            (form, TABLE, models.MultivariateNormal()),
            (form["b"], TABLE[:, 1], models.Normal()),
        ]:
            result = call(data, model)
            assert numbers(result) == numbers(call(array, model))
        assert not isinstance(result, cgof.Result) or result.columns == ("b",)


def test_columns_and_strided_arrays_are_read_and_not_changed(call, float64):
    expected = numbers(call(float64(Z), models.Normal()))
    assert expected == pytest.approx(numbers(call(Z, models.Normal())), rel=1e-5)
    doubled = float64(np.repeat(Z, 2))
    for data in [float64(Z[:, None]), doubled[::2]]:
        assert numbers(call(data, models.Normal())) == expected
        np.testing.assert_array_equal(to_host(data).ravel(), Z)


@ignore_ties
def test_integers_of_any_width(call, xp, device, float64):
    # The squares and the differences of these overflow the narrow types.
    values = np.round(64 + 18 * Z)
    expected = numbers(call(float64(values), models.Normal()))
    for kind in ["int8", "uint8", "int16", "int32", "int64"]:
        data = xp.asarray(values.astype(kind), device=device)
        assert numbers(call(data, models.Normal())) == expected


@ignore_ties
@pytest.mark.library("numpy", "jax", "torch")
@pytest.mark.parametrize("offset", [0, 1500])
def test_half_precision(call, xp, device, offset):
    values = (offset + Z).astype("float16")
    half, single = (xp.asarray(v, device=device) for v in (values, values.astype("float32")))
    assert numbers(call(half, models.Normal())) == numbers(call(single, models.Normal()))


@pytest.mark.library("torch")
def test_a_tensor_that_requires_grad(call, float64):
    data = float64(Z).requires_grad_()
    assert numbers(call(data, models.Normal())) == numbers(call(float64(Z), models.Normal()))
    assert data.requires_grad
    assert data.grad is None


def check_missing(call, data, complete):
    with pytest.raises(
        ValueError, match=r'2 missing values, the first in row 5.*nan_policy="omit"'
    ):
        call(data, models.Normal())
    result = call(data, models.Normal(), nan_policy="omit")
    assert result.n_omitted == 2
    assert numbers(result) == numbers(call(complete, models.Normal()))
    with pytest.warns(UserWarning, match="the answer is NaN"):
        result = call(data, models.Normal(), nan_policy="propagate")
    assert np.isnan(result.pvalue if isinstance(result, cgof.Result) else result.discrepancy)


def test_nan(call, asarray):
    check_missing(call, asarray(np.insert(Z, [5, 9], np.nan)), asarray(Z))


@pytest.mark.parametrize("kind", ["list", "masked", "pandas", "polars"])
def test_other_missing_values(call, kind):
    data = np.insert(Z.astype(object), [5, 9], None).tolist()
    if kind == "masked":
        data = np.ma.masked_equal(np.insert(Z, [5, 9], -999), -999)
    elif kind == "pandas":
        data = pytest.importorskip(kind).Series(data, dtype="Float64")
    elif kind == "polars":
        data = pytest.importorskip(kind).Series(data)
    check_missing(call, data, Z)


@pytest.mark.parametrize("nan_policy", ["raise", "omit"])
def test_an_empty_column(call, asarray, nan_policy):
    data = asarray(changed(TABLE, (..., 1), np.nan))
    with pytest.raises(ValueError, match=r"All 40 values of column 1 are missing\. Drop that"):
        call(data, models.MultivariateNormal(), nan_policy=nan_policy)


def test_infinite_and_complex_values(call, xp, device, asarray):
    model = models.MultivariateNormal()
    with pytest.raises(ValueError, match="infinite value, in row 7 of column 2"):
        call(asarray(changed(TABLE, (7, 2), -np.inf)), model, nan_policy="omit")
    with pytest.raises(ValueError, match="complex numbers in column 0"):
        call(xp.asarray((1j * TABLE).astype("complex64"), device=device), model)


@pytest.mark.parametrize("library", ["pandas", "polars"])
def test_a_column_that_is_not_numbers_is_named(call, library):
    frames = pytest.importorskip(library)
    text = [str(value) for value in Z]
    category = "category" if library == "pandas" else frames.Categorical
    for cause, column in {
        "text": text,
        "dates": [datetime.datetime(2020, 1, 1, 0, minute) for minute in range(40)],
        "durations": [datetime.timedelta(days) for days in range(40)],
        "categories": frames.Series(text, dtype=category),
        "infinite": changed(Z, 3, np.inf),
    }.items():
        with pytest.raises(ValueError, match=f"{cause}.* column 'odd'"):
            call(frames.DataFrame({"good": Z, "odd": column}), models.MultivariateNormal())


@pytest.mark.parametrize("name", ["ksd", "mmd", "composite"])
@pytest.mark.parametrize("values", [np.where(abs(Z) < 1, 0, Z), np.round(Z)], ids=["zeros", "grid"])
def test_ties_give_a_finite_result_and_a_warning(asarray, name, values):
    exact = {"resolution": 0} if name == "composite" else {}
    with pytest.warns(UserWarning, match="many ties") as caught:
        result = CALLS[name](asarray(values), models.Normal(), **exact)
    assert [warning.filename for warning in caught] == [__file__]
    assert np.isfinite(numbers(result)).all()
    for kernel in result.kernel if name == "composite" else [result.kernel]:
        assert kernel.lengthscale > 0.01


def test_constant_and_repeated_columns(call, asarray):
    with pytest.raises(ValueError, match=r"constant: every value is 3\.7"):
        call(asarray([3.7] * 40), models.Normal())
    rounded = [np.cumsum(np.full(count, 0.1))[-1] / count for count in range(1, 41)]
    for column, cause in [
        (0.1, "is constant"),
        (rounded, "is constant"),
        (TABLE[:, 0], "repeats column 0"),
        (32 + 1.8 * TABLE[:, 1], "is, up to rounding, an affine function of column 1"),
    ]:
        with pytest.raises(ValueError, match=f"column 2 {cause}"):
            call(asarray(changed(TABLE, (..., 2), column)), models.MultivariateNormal())


def test_wrong_shapes(call, float64):
    for values, model, message in [
        (Z[:0], models.Normal(), r"no rows.*\(0,\).*\(n, d\)"),
        (Z[:1], models.Normal(), r"shape \(1,\).*n >= 3"),
        (Z[:5], models.GaussianMixture(2), r"shape \(5,\).*n >= 6"),
        (Z, models.KernelExpFamily(50), r"shape \(40,\).*n >= 51"),
        (TABLE[:4], models.MultivariateNormal(), r"shape \(4, 3\).*n >= 5"),
        (TABLE[None], models.MultivariateNormal(), r"shape \(1, 40, 3\).*\(n, d\)"),
        (TABLE, models.Normal(), r"shape \(40, 3\).*\(n, 1\).*Select 1 column"),
        (TABLE, models.MultivariateNormal(mean=[0, 0]), r"shape \(40, 3\).*\(n, 2\)"),
        (Z[None], models.Normal(), r"shape \(1, 40\).*transpose"),
        (TABLE.T, models.MultivariateNormal(), r"shape \(3, 40\).*transpose"),
    ]:
        with pytest.raises(ValueError, match=message):
            call(float64(values), model)


def test_values_outside_the_support(call, asarray):
    fractions, counts = np.linspace(0.1, 0.9, 40), np.arange(40.0)
    for values, value, model, support in [
        (fractions, 0, models.Gamma(), r"\(0, inf\)"),
        (fractions, -1.5, models.Gamma(), r"\(0, inf\)"),
        (fractions, -2, models.Exponential(), r"\(0, inf\)"),
        (fractions, 0, models.LogNormal(), r"\(0, inf\)"),
        (fractions, 1, models.Beta(), r"\(0, 1\)"),
        (counts, 2.5, models.Poisson(), r"integers in \[0, inf\)"),
        (counts, -1, models.Poisson(), r"integers in \[0, inf\)"),
    ]:
        with pytest.raises(ValueError, match=f"value {value} in row 6.*{model.name}.*{support}"):
            call(asarray(changed(values, 6, value)), model)
