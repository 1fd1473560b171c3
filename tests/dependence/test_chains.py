"""Draws of a Markov chain, against their target density."""

import numpy as np
import pytest
from scipy import stats

import cgof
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


def test_repeats_in_one_column_are_not_rounding(rng):
    result = cgof.composite_test(metropolis(rng, 2000, 1)[:, 0], stats.norm(), **QUICK)
    assert not result.reject and not result.resolution


def test_a_short_chain_warns(rng):
    with pytest.warns(UserWarning, match="too short"):
        cgof.composite_test(langevin(rng, 300, np.ones(2), 0.02), TARGET, **QUICK)
