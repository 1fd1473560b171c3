import pickle

import numpy as np
import pytest
from scipy import stats

import cgof
from tests.calibration import simulators as cases

OPTIONS = {"n_resamples": 99, "rng": 0, "progress": False}


def run(data, model, **options):
    return cgof.composite_test(data, model, **OPTIONS | options)


def test_pvalues_are_uniform_under_a_true_simulator():
    rng, model = np.random.default_rng(0), cases.normal(3)
    pvalues = [
        run(1 + 2 * rng.normal(size=(60, 3)), model, n_resamples=39, rng=rng).pvalue
        for _ in range(30)
    ]
    assert stats.kstest(np.array(pvalues) - rng.random(30) / 40, "uniform").pvalue > 0.01


@pytest.mark.parametrize(
    ("draw", "model", "cause"),
    [
        (lambda rng: cases.path_data(rng, df=5), cases.PATHS, "typical column has heavier tails"),
        (lambda rng: cases.ricker_data(rng, lost=0.3), cases.RICKER, "more zeros"),
        (lambda rng: cases.graph_data(rng, 0.8, 0.05), cases.GRAPHS, "three columns"),
        (lambda rng: cases.modes(rng, wider=2), cases.MODES, "local: near ("),
    ],
    ids=["paths", "Ricker", "graphs", "modes"],
)
def test_a_wrong_simulator_is_rejected_with_the_cause(draw, model, cause):
    result = run(draw(np.random.default_rng(1)), model, n_resamples=39)
    assert result.reject
    assert cause in result.departure
    assert "Next:" in str(result)


def test_the_witness_shows_the_mode_that_is_too_wide():
    result = run(cases.modes(np.random.default_rng(2), wider=2), cases.MODES)
    corners = [[20, 20], [-20, 20], [20, -20], [-20, -20]]
    assert result.witness(corners).argmax() == 0


def test_a_chaotic_fit_leaves_its_local_minimum():
    result = run(cases.logistic_map_data(np.random.default_rng(3)), cases.LOGISTIC_MAP)
    assert not result.reject
    assert result.params["rate"] == pytest.approx(3.8, abs=0.01)
    assert result.params["error"] == pytest.approx(0.03, rel=0.15)


def test_a_simulator_in_the_data_s_library(asarray):
    x = 5 + 2 * cases.noise(np.random.default_rng(4), (200, 3), df=3)
    result = run(asarray(x), cases.normal(3), n_resamples=19)
    assert result.reject
    assert type(result.params["loc"]) is type(asarray(0.0))
    assert float(result.params["loc"]) == pytest.approx(5, abs=0.3)


def test_a_simulator_that_cannot_reach_the_data_gets_a_warning():
    model = cgof.Model(
        init={"loc": 0.5},
        bounds={"loc": (0, 1)},
        sample=lambda p, rng, n: p["loc"] + rng.normal(size=(n, 2)),
    )
    with pytest.warns(UserWarning, match="far from the data"):
        assert run(np.random.default_rng(5).normal(50, size=(80, 2)), model).reject


def test_columns_that_are_constant_or_tied_in_the_model_too():
    def walks(p, rng, n):
        steps = p["scale"] * rng.normal(size=(n, 4))
        return np.maximum(np.column_stack([np.zeros(n), steps]).cumsum(axis=1), 0)

    model = cgof.Model(init={"scale": 1.0}, bounds={"scale": (0, None)}, sample=walks)
    x = walks({"scale": 2.0}, np.random.default_rng(6), 150)
    assert not run(x, model).reject
    x[:15, 0] = 0.5
    assert run(x, model).reject


def test_workers_and_a_pickled_copy_give_the_same_result():
    x = cases.noise(np.random.default_rng(7), (60, 2), df=3)
    alone, shared = (run(x, cases.normal(2), n_resamples=19, workers=k) for k in (1, 2))
    np.testing.assert_array_equal(alone.null_distribution, shared.null_distribution)
    assert pickle.loads(pickle.dumps(alone)).pvalue == alone.pvalue


@pytest.mark.parametrize("test", [cgof.composite_test, cgof.mmd_test])
def test_a_pile_points_to_the_two_sample_test(test):
    x, pile = np.random.default_rng(8).normal(size=(2, 100, 3))
    model = cgof.Model(init={}, sample=lambda p, rng, n: rng.choice(pile, n))
    with pytest.warns(UserWarning, match="two_sample_test"):
        test(x, model, n_resamples=19)
    with pytest.raises(TypeError, match="two_sample_test"):
        test(x, pile)


def test_a_fit_from_afar_with_more_parameters_than_the_data_can_tell_apart(rng):
    mixing = np.array([[1, 0.5, 0], [0, 2, 1], [0, 0, 0.3]])
    model = cgof.Model(
        init={"loc": np.zeros(3), "mixing": np.eye(3)},
        simulate=lambda p, z: p["loc"] + z @ p["mixing"],
        noise=lambda rng, n: rng.normal(size=(n, 3)),
    )
    result = run(x := 30 + rng.normal(size=(150, 3)) @ mixing, model)
    assert not result.reject
    found = result.params["mixing"]
    np.testing.assert_allclose(found.T @ found, np.cov(x.T), rtol=0.3, atol=0.2)


def test_the_search_passes_over_members_that_cannot_be_simulated(rng):
    def sample(params, rng, n):
        return rng.normal(size=(n, 3)) * (params["scale"] if params["scale"] < 3 else np.nan)

    model = cgof.Model(init={"scale": 2.0}, bounds={"scale": (0, None)}, sample=sample)
    result = run(0.01 * rng.normal(size=(100, 3)), model)
    assert result.params["scale"] == pytest.approx(0.01, rel=0.15)
