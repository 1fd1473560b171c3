"""A user's subclass is the model that it passed to the constructor, whatever its methods."""

import numpy as np
import pytest
from numpy.testing import assert_allclose
from scipy import stats

import cgof
from cgof import models

NAMES = ["init", "log_density", "score", "log_cdf", "log_sf", "simulate", "noise", "estimate"]
NAMES += ["kernel_mean"]
X = np.random.default_rng(0).normal(1.0, 2.0, size=40)
MEMBER = {"loc": 1.0, "scale": 2.0}


def bell(params, x):
    return -(((x - params["loc"]) / params["scale"]) ** 2) / 2


def unrelated(self, params, x, *more):
    """It has the signature of a part, so that to take it for one would raise nothing."""
    return bell(params, x)


def answers(model):
    paper = cgof.ksd_test(X, model, n_resamples=39, rng=0)
    front = cgof.composite_test(X, model, n_resamples=39, rng=0)
    tests = [paper.statistic, paper.pvalue, front.statistic, front.pvalue]
    return np.concat([tests, model.sample(MEMBER, 0, 5), model.density(MEMBER, X[:5])])


@pytest.mark.parametrize("names", [["score"], ["log_cdf"], NAMES])
@pytest.mark.parametrize(
    ("base", "options"),
    [
        (cgof.Model, {"init": MEMBER, "bounds": {"scale": (0, None)}, "log_density": bell}),
        (models.Normal, {}),
    ],
)
def test_a_method_with_the_name_of_a_part_changes_no_result(base, options, names):
    mine = type("Mine", (base,), dict.fromkeys(names, unrelated))(**options)
    assert_allclose(answers(mine), answers(base(**options)))


def test_methods_that_are_passed_are_parts_and_the_others_stay_the_users():
    class Mine(cgof.Model):
        def __init__(self):
            super().__init__(
                init=self.init, bounds={"scale": (0, None)}, log_density=self.log_density
            )

        def init(self, data):
            return MEMBER

        def log_density(self, params, x):
            return bell(params, x)

        def log_cdf(self, x):
            return stats.norm.logcdf(x)

    mine = Mine()
    result = cgof.composite_test(X, mine, n_resamples=39, rng=0)
    assert result.params["loc"] == pytest.approx(X.mean(), abs=1e-3)
    assert mine.log_cdf(0.0) == pytest.approx(np.log(0.5))
