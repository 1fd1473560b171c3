"""A user's names are shown whole, and do nothing but show."""

import warnings

import numpy as np
import pandas as pd
import pytest

import cgof
from cgof import models

NAME = "dose\x1b[2J\r\x07\u202e"


def test_control_characters_are_spelled_out(rng):
    x = pd.Series(rng.normal(size=60), name=NAME)
    y = (x**2 + 0.1 * rng.normal(size=60)).round()
    regression = models.Regression(models.Normal(), loc=x)
    with warnings.catch_warnings(record=True) as issued:
        warnings.simplefilter("always")
        result = cgof.composite_test(y, regression, n_resamples=39, rng=0)
        table = cgof.compare(y, {NAME: regression}, n_resamples=39, rng=0)
    assert NAME in result.coefficients
    assert r"dose\x1b[2J" in str(result)
    for text in (result, table, *(each.message for each in issued)):
        assert str(text).replace("\n", "").isprintable()


def test_a_name_with_a_leading_underscore_stays_in_the_legend(rng):
    pyplot = pytest.importorskip("matplotlib.pyplot")
    table = cgof.compare(rng.normal(size=40), {"_mine": models.Normal()}, n_resamples=39, rng=0)
    axes = np.ravel(table.plot())[0]
    assert any("_mine" in text.get_text() for text in axes.get_legend().get_texts())
    pyplot.close("all")
