import copy
import dataclasses
import json
import pickle
import sys
import threading
import types

import numpy as np
import pytest
from scipy import stats

import cgof
from cgof import kernels, models
from cgof._arrays.backend import to_host

QUICK = {"n_resamples": 19, "rng": 0}
Z = np.random.default_rng(0).normal(size=60)
POINTS = np.linspace(-2, 2, 5)


def location_model(resource=None):
    return cgof.Model(
        init={"loc": 0.0},
        sample=lambda params, rng, n: rng.normal(params["loc"], size=n) + 0 * id(resource),
        estimate=lambda data: {"loc": np.mean(data)},
    )


@pytest.fixture(scope="module")
def result():
    return cgof.ksd_test(Z, models.Normal(), **QUICK)


@pytest.fixture
def missing():
    with pytest.warns(UserWarning, match="propagate"):
        return cgof.ksd_test([*Z, np.nan], models.Normal(), nan_policy="propagate")


def test_every_field_is_documented_and_frozen(result):
    for field in dataclasses.fields(result):
        assert field.name.startswith("_") or f"{field.name} : " in cgof.Result.__doc__
        with pytest.raises(dataclasses.FrozenInstanceError):
            setattr(result, field.name, None)


def test_repr_words_each_verdict(result):
    assert "Normal is not rejected" in repr(result)
    assert "does not prove" in repr(result)
    wrong = cgof.composite_test(Z, models.Normal(3.0, 1.0), **QUICK)
    assert "Normal is rejected at level 0.05 (p = 0.05)" in repr(wrong)
    assert all(view.name in repr(wrong) for view in wrong.components)
    assert "did not converge" in repr(dataclasses.replace(wrong, converged=False))
    assert "could not reject" in repr(dataclasses.replace(result, threshold=np.inf))
    bound = cgof.mmd_bound_test(Z, models.Normal(), kernel=kernels.Gaussian(1.0))
    assert "no p-value" in repr(bound)
    assert bound.to_dict()["pvalue"] is None


@pytest.mark.parametrize(
    ("change", "words"),
    [
        ({"ridge": 0.25}, "0.25"),
        ({"rank": 32}, "rank 32"),
        ({"n_omitted": 3}, "omitting 3 rows"),
        ({"n_failed": 2}, "2 failed"),
        ({"warnings": ("Beware.",)}, "Warning: Beware."),
        ({"params": {"w": np.ones((300, 300))}}, "w = [1, 1, 1, ...] of shape (300, 300)"),
        ({"params": {f"w{i}": np.ones(()) for i in range(500)}}, "and 489 more"),
    ],
)
def test_reports_tell_what_applies(result, change, words):
    changed = dataclasses.replace(result, **change)
    assert words in repr(changed)
    assert words in changed._repr_html_()
    assert words not in repr(result)
    assert len(repr(changed)) < 1000


def test_html_escapes_names(result):
    bad = "<script>&"
    view = dataclasses.replace(
        cgof.composite_test(Z, models.Normal(), **QUICK).components[0], name=bad
    )
    fields = {"model": bad, "columns": (bad,), "params": {bad: 1.0}, "estimator": bad}
    page = dataclasses.replace(result, **fields, warnings=(bad,), components=(view,))._repr_html_()
    assert "<script" not in page
    assert page.count("&lt;script&gt;&amp;") == 6


def test_missing_values_leave_nothing_to_show(missing):
    assert "not tested" in repr(missing)
    assert "not tested" in missing._repr_html_()
    assert json.loads(json.dumps(missing.to_dict(), allow_nan=False))["statistic"] is None
    for call in missing.plot, lambda: pickle.loads(pickle.dumps(missing)).witness(0.0):
        with pytest.raises(ValueError, match='nan_policy="omit"'):
            call()


def test_fit_repr():
    fit = cgof.fit([*Z, np.nan], models.Normal(scale=2.0), nan_policy="omit")
    assert all(words in repr(fit) for words in ("converged", "scale = 2", "1 row with"))


def test_to_dict_is_json(asarray):
    result = cgof.composite_test(asarray(Z), models.Normal(), **QUICK)
    record = result.to_dict()
    assert json.loads(json.dumps(record, allow_nan=False)) == record
    assert record["params"]["loc"] == pytest.approx(Z.mean(), rel=1e-5)
    assert record["null_distribution"] == to_host(result.null_distribution).tolist()
    assert record["kernel"][0] == record["components"][0]["kernel"] == repr(result.kernel[0])
    failed = dataclasses.replace(result, threshold=np.inf, null_distribution=asarray([1, np.inf]))
    assert failed.to_dict()["threshold"] is None
    assert failed.to_dict()["null_distribution"] == [1, None]


def test_witnesses_match_their_definitions(asarray, rtol):
    options = {"kernel": kernels.Gaussian(1.0), "bootstrap": "wild", **QUICK}
    gaps = POINTS[:, None] - Z
    bumps = np.exp(-(gaps**2) / 2)
    expected = {
        cgof.mmd_test: np.exp(-((POINTS - 1) ** 2) / 4) / np.sqrt(2) - bumps.mean(axis=1),
        cgof.ksd_test: np.mean((1 - Z + gaps) * bumps, axis=1),
    }
    for test, values in expected.items():
        result = test(asarray(Z), models.Normal(1.0, 1.0), **options)
        for x in asarray(POINTS), POINTS.tolist():
            witness = result.witness(x)
            assert type(witness) is type(asarray(Z))
            np.testing.assert_allclose(to_host(witness), values, atol=rtol)
        np.testing.assert_allclose(to_host(result.witness(asarray(0.0))), values[2], atol=rtol)
    # The model lies to the right of the data.
    assert expected[cgof.mmd_test][0] < 0 < expected[cgof.mmd_test][-1]
    assert np.all(expected[cgof.ksd_test] > 0)


def test_witness_shapes_and_support(rng):
    plane = cgof.ksd_test(rng.normal(size=(40, 2)), models.MultivariateNormal(), **QUICK)
    assert plane.witness([0, 1]).shape == (1, 2)
    with pytest.raises(ValueError, match=r"\(k, 2\).*\(4, 3\)"):
        plane.witness(np.zeros((4, 3)))
    positive = cgof.ksd_test(np.exp(Z), models.LogNormal(), **QUICK)
    assert np.isnan(positive.witness([-1, 1, None])).tolist() == [True, False, True]


def test_witness_matches_columns_by_name(rng):
    frame = pytest.importorskip("pandas").DataFrame(rng.normal(size=(40, 2)), columns=["a", "b"])
    result = cgof.ksd_test(frame, models.MultivariateNormal(), **QUICK)
    np.testing.assert_array_equal(result.witness(frame[["b", "a"]]), result.witness(frame.values))


def test_aggregated_witness_takes_the_clearest_view():
    lumps = np.round(np.random.default_rng(0).normal(size=200)) + 0.1 * np.resize(Z, 200)
    wide, fine, model = kernels.Gaussian(3.0), kernels.Gaussian(0.2), models.Normal(0.0, 1.0)
    both = cgof.ksd_test(lumps, model, kernel=[wide, fine], **QUICK)
    alone = cgof.ksd_test(lumps, model, kernel=fine, **QUICK)
    np.testing.assert_allclose(both.witness(POINTS), alone.witness(POINTS))


@pytest.mark.parametrize(
    "model",
    [
        models.Normal(),
        stats.norm,
        location_model(),
        cgof.Model(init={"loc": 0.0}, log_density=lambda params, x: -((x - params["loc"]) ** 2)),
        cgof.ExponentialFamily(lambda x: x, lambda x: -(x**2)),
    ],
    ids=["built in", "scipy", "black box", "density", "exponential family"],
)
def test_copies_keep_everything(float64, model):
    result = cgof.composite_test(float64(Z), model, **QUICK)
    for twin in pickle.loads(pickle.dumps(result)), copy.deepcopy(result):
        assert twin.to_dict() == result.to_dict()
        assert twin.params is not result.params
        assert type(twin.null_distribution) is type(result.null_distribution)
        np.testing.assert_allclose(to_host(twin.witness(POINTS)), to_host(result.witness(POINTS)))


def test_numbers_outlive_a_model_that_cannot_be_pickled():
    result = cgof.composite_test(Z, location_model(resource=threading.Lock()), **QUICK)
    twin = pickle.loads(pickle.dumps(result))
    assert twin.to_dict() == result.to_dict()
    with pytest.raises(ValueError, match="pickled"):
        twin.witness(0.0)
    for twin in copy.copy(result), copy.deepcopy(result):
        assert twin.witness(0.0) == result.witness(0.0)


def test_numbers_outlive_a_module_that_cannot_be_imported(monkeypatch):
    def bump(x, y):
        return np.exp(-((x - y) ** 2))

    module = types.ModuleType("gone")
    module.bump, bump.__module__, bump.__qualname__ = bump, "gone", "bump"
    with monkeypatch.context() as patch:
        patch.setitem(sys.modules, "gone", module)
        result = cgof.ksd_test(Z[:20], models.Normal(0.0, 1.0), kernel=bump, **QUICK)
        payload = pickle.dumps(result)
    assert repr(pickle.loads(payload)) == repr(result)


def test_a_test_of_counts_is_described_as_the_ksd_that_it_is(rng):
    result = cgof.composite_test(rng.poisson(3, 50), cgof.models.Poisson(), n_resamples=39, rng=0)
    assert "KSD of normal scores" in str(result)
    assert "MMD" not in str(result)
