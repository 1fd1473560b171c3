"""Draws of a Markov chain, against their target density."""

import numpy as np
import pytest
from scipy import stats

import cgof
from cgof._results.plots.bands import quantile_band
from tests.calibration.dependence import langevin, metropolis, normal_target

QUICK = {"serial": True, "n_resamples": 99, "rng": 0}
TARGET = normal_target(1.0)


@pytest.mark.parametrize("test", [cgof.composite_test, cgof.ksd_test])
def test_right_chains_pass_with_no_word_of_ties(rng, test):
    """At a rate of 5%, 5 of 15 has a chance of 0.06%."""
    p = np.array([test(metropolis(rng, 1000, 1), TARGET, **QUICK).pvalue for _ in range(15)])
    assert np.sum(p <= 0.05) < 5 and 0.27 < p.mean() < 0.75


@pytest.mark.parametrize("test", [cgof.composite_test, cgof.ksd_test])
def test_too_long_a_step_is_caught_on_any_backend(rng, asarray, test):
    assert test(asarray(langevin(rng, 800, np.ones(2), 0.7)), TARGET, **QUICK).reject


def test_several_chains_are_pooled(rng):
    x = np.array([metropolis(rng, 600, 2) for _ in range(4)]).reshape(-1, 2)
    labels = np.repeat(np.arange(4), 600)
    assert not cgof.composite_test(x, TARGET, groups=labels, **QUICK).reject
    assert cgof.composite_test(np.add(x, [0, 0.4]), TARGET, groups=labels, **QUICK).reject


@pytest.mark.parametrize(
    ("d", "change", "words"),
    [
        (1, lambda x: x + 0.4, "lie higher"),
        (1, lambda x: x / 1.3, "less spread"),
        (5, lambda x: x * 1.3, "more spread"),
    ],
)
def test_the_fault_is_named(rng, d, change, words):
    result = cgof.composite_test(change(metropolis(rng, 3000, d)), TARGET, **QUICK)
    assert words in result.departure and "warm-up" in str(result)


def test_the_band_of_a_right_chain_holds_its_quantiles(rng):
    """The band of independent rows would seldom hold them."""
    held = 0
    for _ in range(10):
        result = cgof.composite_test(metropolis(rng, 1000, 1), TARGET, **QUICK)
        band = quantile_band(result._fitted, 0.95, 0)
        shares = stats.norm.cdf(np.sort(result._fitted.points[:, 0])[band.ranks])
        held += np.all((band.lower <= shares) & (shares <= band.upper))
    assert held >= 8


def test_repeats_in_one_column_are_not_rounding(rng):
    result = cgof.composite_test(metropolis(rng, 2000, 1)[:, 0], stats.norm(), **QUICK)
    assert not result.reject and not result.resolution


def test_a_short_chain_warns(rng):
    with pytest.warns(UserWarning, match="too short"):
        cgof.composite_test(langevin(rng, 300, np.ones(2), 0.02), TARGET, **QUICK)
