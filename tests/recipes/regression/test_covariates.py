"""Covariates as people have them, and the errors for those that cannot be used."""

import numpy as np
import pytest
from scipy import stats

import cgof
from cgof import models
from cgof.models import Regression

pandas = pytest.importorskip("pandas")


def linear(y, table, **options):
    model = Regression(models.Normal(), loc=table, intercept=options.pop("intercept", True))
    return cgof.composite_test(y, model, n_resamples=19, rng=0, **options)


@pytest.fixture
def y(frame, rng):
    return frame.pop("e") + rng.normal(size=len(frame))


def test_containers_agree_with_least_squares(frame, y):
    polars = pytest.importorskip("polars")
    frame["k"] = frame.a > 0
    design = np.column_stack([y * 0 + 1, frame.a, frame.b, frame.g == "v", frame.g == "w", frame.k])
    names = ["Intercept", "a", "b", "g[T.v]", "g[T.w]", "k"]
    expected = dict(zip(names, np.linalg.lstsq(design, y)[0], strict=True))
    in_polars = polars.DataFrame({name: frame[name].tolist() for name in frame})
    tables = [
        frame,
        frame.astype({"g": "category", "k": "boolean", "a": "Float64"}),
        frame.astype(object),
        {name: frame[name].tolist() for name in frame},
        frame.to_records(index=False),
        in_polars,
        in_polars.cast({"g": polars.Categorical}),
    ]
    results = [linear(y, table) for table in tables]
    for result in results:
        assert result.coefficients == pytest.approx(expected, abs=1e-6)
        assert result.statistic == pytest.approx(results[0].statistic)


def test_categories_keep_their_order_and_drop_unused_levels(frame, y):
    groups = frame.g.astype(pandas.CategoricalDtype(["none", "w", "v", "u"]))
    assert list(linear(y, groups).coefficients) == ["Intercept", "g[T.v]", "g[T.u]"]
    means = y.groupby(frame.g).mean()
    expected = {f"g[{level}]": mean for level, mean in means.items()}
    assert linear(y, frame.g, intercept=False).coefficients == pytest.approx(expected, abs=1e-6)


def test_units_change_nothing(frame, y):
    plain = linear(y, frame)
    other = linear(1e-9 * y, frame.assign(a=1e-20 * frame.a, b=1e3 * frame.b + 1.7e12))
    np.testing.assert_allclose(other.null_distribution, plain.null_distribution, 1e-3)
    assert other.coefficients["a"] == pytest.approx(1e11 * plain.coefficients["a"], 1e-5)


@pytest.mark.parametrize("constant", [False, True])
def test_redundant_columns_get_the_shortest_coefficients(frame, y, constant):
    table = pandas.get_dummies(frame).assign(twice=2 * frame.a, **{"one": 1.0} if constant else {})
    result = linear(y, table)
    assert list(result.coefficients) == list(table)
    np.testing.assert_allclose(
        result.params["loc"], np.linalg.pinv(table.astype(float)) @ y, atol=1e-6
    )
    assert result.aic == pytest.approx(linear(y, frame).aic)


def test_missing_values(frame, y):
    frame.loc[3, "a"], frame.loc[5, "g"], y[7] = np.nan, None, np.nan
    frame.loc[7, "g"] = "only here"
    with pytest.raises(ValueError, match=r"covariate 'a', the first in row 3.*omit"):
        linear(y.fillna(0), frame)
    omitted, dropped = linear(y, frame, nan_policy="omit"), [3, 5, 7]
    assert omitted.n_omitted == 3
    assert omitted.coefficients == linear(y.drop(dropped), frame.drop(dropped)).coefficients
    with pytest.warns(UserWarning, match="NaN"):
        assert np.isnan(linear(y.fillna(0), frame, nan_policy="propagate").pvalue)


def test_trials_and_functions_lose_the_same_rows(frame, rng):
    trials = rng.integers(1, 9, len(frame))
    y = rng.binomial(trials, 0.4)
    frame.loc[2, "b"] = np.nan
    model = Regression(
        models.Binomial(trials),
        p=lambda params, table: params["share"] + 0 * table.b,
        covariates=frame,
        init={"share": 0.5},
    )
    result = cgof.composite_test(y, model, n_resamples=19, rng=0, nan_policy="omit")
    assert result.params["share"] == pytest.approx(
        np.delete(y, 2).sum() / np.delete(trials, 2).sum(), 1e-5
    )


@pytest.mark.parametrize(
    ("change", "message"),
    [
        (lambda y, x: (y[1:], x), "has 149, but the covariate 'a' has 150"),
        (lambda y, x: (y.sort_values(), x), "indexes"),
        (lambda y, x: (cgof.Intervals(y[::-1], y[::-1]), x), "indexes"),
        (lambda y, x: (y, {"a": x.a, "b": x.b[::-1]}), "indexes"),
        (lambda y, x: (y, x.assign(a=np.inf)), "'a' of .* is infinite"),
        (lambda y, x: (y, x.assign(a=pandas.Timestamp(0))), "dates"),
        (lambda y, x: (y, x.assign(a=[1.0, "n/a"] * 75)), "both text and numbers"),
        (lambda y, x: (y, x.assign(g=x.index.astype(str))), "only 150 rows"),
        (lambda y, x: (y, x.assign(leak=2 * y)), "exactly"),
        (lambda y, x: (x[["a", "b"]], x), "one column"),
        (lambda y, x: (y, "a + b"), "formula"),
        (lambda y, x: (stats.CensoredData(y), x), "order of its rows"),
    ],
)
def test_refuses_data(change, message, frame, y):
    with pytest.raises((ValueError, TypeError), match=message):
        linear(*change(y, frame))


@pytest.mark.parametrize(
    ("make", "message"),
    [
        (lambda x: Regression(models.Normal()), "needs a predictor"),
        (lambda x: Regression(models.Normal(), mu=x), r"no parameter 'mu'.*\['loc', 'scale'\]"),
        (lambda x: Regression(stats.norm, mu=x), "no parameter 'mu'"),
        (lambda x: Regression(models.Normal(loc=0), loc=x), "held fixed"),
        (lambda x: Regression(models.Normal(), loc=x, link="logarithm"), "link must be one of"),
        (lambda x: Regression(models.Normal(), loc=x, offset={"scale": x.a}), "no predictor"),
        (lambda x: Regression(models.Normal(), loc=x, offset=np.ones(3)), "the offset has 3"),
        (lambda x: Regression(models.Normal(), loc=x, init={"a": 1}), "no predictor is one"),
        (lambda x: Regression(models.Normal(), loc=lambda p, c: x.a, link="log"), "no link"),
        (lambda x: Regression(models.Normal(), scale=lambda p, c: x.a), "between 0 and inf"),
        (lambda x: Regression(models.Normal(), loc=lambda p, c: np.ones(3)), "shape"),
        (lambda x: Regression(stats.gamma, scale=x), "end of its support"),
        (lambda x: Regression(models.GaussianMixture(2), means=x), "one number"),
    ],
)
def test_refuses_models(make, message, frame, y):
    with pytest.raises(ValueError, match=message):
        cgof.composite_test(y, make(frame))


def test_trials_in_another_order_are_refused(rng):
    frame = pandas.DataFrame({"a": rng.normal(size=30), "trials": rng.integers(5, 9, size=30)})
    with pytest.raises(ValueError, match=r"indexes of the n of Binomial and .* differ"):
        models.Regression(models.Binomial(frame.trials[::-1]), p=frame[["a"]])
