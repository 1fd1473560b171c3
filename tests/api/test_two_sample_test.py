import pickle

import numpy as np
import pandas as pd
import pytest
from scipy import stats

import cgof
from tests.calibration.simulators import modes

OPTIONS = {"n_resamples": 99, "rng": 0, "progress": False}


@pytest.mark.parametrize(("n", "m"), [(3, 40), (25, 25), (1500, 700)])
def test_pvalues_are_uniform_at_any_sizes(n, m):
    rng, runs = np.random.default_rng(n), 60 if n < 100 else 20
    samples = (np.split(rng.lognormal(size=(n + m, 2)), [n]) for _ in range(runs))
    pvalues = np.array(
        [cgof.two_sample_test(*xy, n_resamples=39, rng=rng).pvalue for xy in samples]
    )
    assert stats.kstest(pvalues - rng.random(runs) / 40, "uniform").pvalue > 0.01


def test_the_pvalue_of_binary_values_is_fisher_s():
    x, y = [1] * 9 + [0] * 3, [1] * 4 + [0] * 8
    result = cgof.two_sample_test(x, y, n_resamples=9999, rng=0)
    assert result.pvalue == pytest.approx(stats.fisher_exact([[9, 3], [4, 8]]).pvalue, abs=0.012)


def test_a_shift_is_found_and_named_in_any_library(asarray):
    x, y = np.random.default_rng(0).normal(size=(2, 100, 4))
    x[:, 2] += 1
    result = cgof.two_sample_test(asarray(x), asarray(y), **OPTIONS)
    assert result.reject
    assert result.departure == "Column 2 lies higher in x than in y."
    assert type(result.null_distribution) is type(asarray(x))


def test_fine_structure_is_found_and_placed():
    rng = np.random.default_rng(1)
    result = cgof.two_sample_test(modes(rng, wider=2.2), modes(rng), **OPTIONS)
    assert result.reject
    assert result.witness([[20, 20], [-20, 20], [20, -20], [-20, -20]]).argmax() == 0
    assert pickle.loads(pickle.dumps(result)).to_dict() == result.to_dict()


def test_columns_are_matched_by_name():
    rng = np.random.default_rng(2)
    x, y = (pd.DataFrame(rng.normal([0, 9], size=(40, 2)), columns=["a", "b"]) for _ in range(2))
    straight, swapped = (cgof.two_sample_test(x, z, **OPTIONS) for z in (y, y[["b", "a"]]))
    assert straight.pvalue == swapped.pvalue > 0.05
    with pytest.raises(ValueError, match="same names"):
        cgof.two_sample_test(x, y.rename(columns={"b": "c"}))


def test_missing_values():
    x, y = [1.0, np.nan, 3, 4, 8, 2], [2.0, 5, 1, 7, 3]
    with pytest.raises(ValueError, match="In x: Found 1 missing"):
        cgof.two_sample_test(x, y)
    assert cgof.two_sample_test(x, y, nan_policy="omit", **OPTIONS).n_omitted == 1
    with pytest.warns(UserWarning, match="missing"):
        assert np.isnan(cgof.two_sample_test(x, y, nan_policy="propagate").pvalue)


def test_doubtful_samples_get_warnings():
    with pytest.warns(UserWarning, match="too few ways"):
        cgof.two_sample_test([1, 2, 3], [7, 8, 9], **OPTIONS)
    x, y = np.random.default_rng(3).normal(size=(2, 200)).cumsum(axis=1)
    with pytest.warns(UserWarning, match="depend on each other"):
        cgof.two_sample_test(x, y, **OPTIONS)


def test_unlike_rows_and_models_are_refused():
    with pytest.raises(ValueError, match="same columns"):
        cgof.two_sample_test(np.eye(3), np.eye(4))
    with pytest.raises(TypeError, match="composite_test"):
        cgof.two_sample_test([1, 2, 3], stats.norm())


@pytest.mark.parametrize("d", [1, 2, 5])
def test_the_plot_shows_both_samples(d):
    pyplot = pytest.importorskip("matplotlib.pyplot")
    x, y = np.random.default_rng(4).normal(size=(2, 50, d))
    axes = cgof.two_sample_test(x, y, **OPTIONS).plot()
    assert {text.get_text() for text in axes[0].get_legend().get_texts()} == {"x", "y"}
    pyplot.close(axes[0].figure)
