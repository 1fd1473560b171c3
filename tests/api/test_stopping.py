"""`n_resamples="auto"`."""

import pickle
from concurrent.futures import ThreadPoolExecutor

import numpy as np
import pytest
from numpy.testing import assert_allclose

import cgof
from cgof import Model, models
from cgof._arrays.backend import to_host

NORMAL = np.random.default_rng(0).normal(size=60)
SKEW = np.random.default_rng(0).exponential(size=200)
AUTO = {"n_resamples": "auto", "rng": 0}


def counting_model(calls, failing=()):
    def sample(params, rng, n):
        calls.extend([n] * (n == len(NORMAL)))  # The check of the model's parts draws other sizes.
        return rng.normal(params["m"], size=n) * (np.nan if len(calls) in failing else 1)

    return Model(
        init={"m": 0.0},
        sample=sample,
        score=lambda params, x: params["m"] - x,
        estimate=lambda x: {"m": x.mean()},
    )


@pytest.mark.parametrize(
    ("test", "options"),
    [
        (cgof.composite_test, {}),
        (cgof.ksd_test, {"bootstrap": "corrected"}),
        (cgof.mmd_test, {"bootstrap": "wild"}),
    ],
)
def test_clear_verdicts_stop_early(test, options):
    fitting = np.random.default_rng(3).normal(size=100)
    for data, count, reject in (fitting, 49, False), (SKEW, 99, True):
        result = test(data, models.Normal(), **AUTO, **options)
        assert (result.n_resamples, result.reject) == (count, reject)
        assert result.null_distribution.shape == (count,)
        assert result.pvalue == (1 + np.sum(result.null_distribution >= result.statistic)) / (
            1 + count
        )
        assert f"{count} replicates, stopped once" in repr(pickle.loads(pickle.dumps(result)))


def test_the_rest_are_never_drawn():
    auto, fixed = [], []
    result = cgof.ksd_test(NORMAL, counting_model(auto), **AUTO)
    cgof.ksd_test(NORMAL, counting_model(fixed), n_resamples=result.n_resamples + 1, rng=0)
    assert result.n_resamples == 49
    assert len(auto) == len(fixed)


def test_a_close_call_takes_all_999():
    full = cgof.ksd_test(NORMAL + 0.1 * NORMAL**2, models.Normal(), rng=0)
    assert 0.05 < full.pvalue < 0.9
    result = cgof.ksd_test(NORMAL + 0.1 * NORMAL**2, models.Normal(), alpha=full.pvalue, **AUTO)
    assert result.pvalue == full.pvalue
    assert "999 replicates\n" in repr(result)


def test_a_small_alpha_draws_what_it_needs():
    rejected = cgof.composite_test(SKEW, models.Normal(), alpha=0.001, **AUTO)
    assert rejected.reject
    assert 999 < rejected.n_resamples < 10_000
    passed = cgof.composite_test(NORMAL, models.Normal(), alpha=0.001, **AUTO)
    assert passed.n_resamples < 200
    assert "found no clear misfit" in repr(passed)
    with pytest.warns(UserWarning, match="n_resamples=99999 .* never reject"):
        cgof.composite_test(NORMAL, models.Normal(), alpha=1e-6, **AUTO)


def test_workers_and_backends_stop_at_the_same_place(float64):
    alone = cgof.ksd_test(SKEW[:60], models.Normal(), **AUTO)
    with ThreadPoolExecutor(3) as pool:
        shared = cgof.ksd_test(float64(SKEW[:60]), models.Normal(), workers=pool, **AUTO)
    assert alone.n_resamples < 999
    assert_allclose(to_host(shared.null_distribution), alone.null_distribution, rtol=1e-7)


def test_a_few_early_failures_are_no_error():
    with pytest.raises(ValueError, match="4 of 49 replicates failed"):
        cgof.ksd_test(NORMAL, counting_model([], range(30, 34)), n_resamples=49, rng=0)
    with pytest.warns(UserWarning, match="4 of 99 replicates failed"):
        cgof.ksd_test(NORMAL, counting_model([], range(30, 34)), **AUTO)


def test_level_and_cost():
    data = np.random.default_rng(1).normal(size=(200, 30))
    results = [
        cgof.composite_test(x, models.Normal(), n_resamples="auto", rng=seed)
        for seed, x in enumerate(data)
    ]
    assert 2 <= sum(result.reject for result in results) <= 19
    assert abs(np.mean([result.pvalue for result in results]) - 0.5) < 0.07
    assert np.mean([result.n_resamples for result in results]) < 200


def test_compare_stops_for_each_family():
    table = cgof.compare(SKEW, [models.Normal(), models.Exponential()], **AUTO)
    assert table.plausible == ["Exponential"]
    assert table["Normal"].n_resamples == 99


def test_any_other_word_is_refused():
    with pytest.raises(ValueError, match='such as 999, or "auto"'):
        cgof.composite_test(NORMAL, models.Normal(), n_resamples="many")
