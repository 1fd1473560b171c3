"""Finding the step to which values were rounded, and refusing one that they do not lie on."""

import numpy as np
import pytest

import cgof
from cgof import models

_rng = np.random.default_rng(0)
Z, OTHER = _rng.normal(size=(2, 300))
INCHES = np.round(68 + 3 * Z)


def read(values, model=None, **options):
    return cgof.composite_test(values, model or models.Normal(), n_resamples=19, rng=0, **options)


STEPS = {
    "exact": (Z, 0),
    "no ties": (np.arange(30.0), 0),
    "tenths": (np.round(Z, 1), 0.1),
    "sparse": (np.round(Z, 3), 0.001),
    "single precision, widened": (np.round(Z, 1).astype("float32").astype(float), 0.1),
    "centimetres": (2.54 * INCHES, 2.54),
    "centimetres, rounded again": (np.round(2.54 * INCHES, 1), 2.54),
    "Celsius": ((INCHES - 32) / 1.8, 1 / 1.8),
    "midpoints": (5 * np.floor(2 * Z) + 2.5, 5),
    "differences": (np.round(1000 + Z, 1) - np.round(1000 + OTHER, 1), 0.1),
    "far from zero": (1e9 + np.round(Z, 2), 0.01),
    "tiny": (1e-12 * np.round(Z, 1), 1e-13),
    "an outlier": (np.append(np.round(Z, 1), 1e9), 0.1),
}


@pytest.mark.parametrize("name", STEPS)
def test_the_step_is_found(name):
    values, step = STEPS[name]
    assert read(values).resolution == pytest.approx(step, rel=1e-9, abs=0)


def test_a_change_of_units_changes_only_the_parameters():
    inches, moved = read(INCHES), read(2.54 * INCHES + 0.77)
    assert moved.pvalue == inches.pvalue
    assert moved.log_likelihood == pytest.approx(inches.log_likelihood)
    assert moved.params["loc"] == pytest.approx(2.54 * inches.params["loc"] + 0.77)


def test_a_step_that_is_given_needs_no_ties():
    result = read(np.arange(30) / 2 + 0.25, resolution=0.5)
    assert (result.resolution, result.rounding) == (0.5, "nearest")


def test_a_zero_among_decimals_is_read_as_rounded_even_without_ties():
    values = np.array([0, 0.3, 0.9, 1.4, 2.2, 3.1, 4.5, 5.2, 7.7, 9.6, 13.1, 21.8])
    assert read(values, models.Gamma()).resolution == 0.1


def test_ties_that_no_step_explains_get_a_warning():
    with pytest.warns(UserWarning, match="ties.*no common step"):
        read(np.repeat(Z[:50], 4))


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"resolution": 0.3}, r"resolution=0.3 says.*do not, such as \d+ in row \d+.*auto"),
        ({"resolution": [1, 1]}, "2 steps, but the data has 1 column"),
        ({"rounding": "floor"}, '"nearest", "down", "up" or "difference"'),
        *(({"resolution": bad}, "resolution must be") for bad in (-1, np.nan, "1", True, None)),
    ],
)
def test_bad_options(options, message):
    with pytest.raises(ValueError, match=message):
        read(INCHES, **options)
