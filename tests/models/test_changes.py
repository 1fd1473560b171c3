"""A change to a model after its constructor has run takes effect, or gets a warning."""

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


@pytest.mark.filterwarnings("ignore:Mine.* is not used")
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


def test_an_override_of_a_built_in_part_gets_a_warning():
    mine = type("Mine", (models.Normal,), {"log_density": unrelated})()
    with pytest.warns(UserWarning, match="Mine.log_density is not used"):
        result = cgof.composite_test(X, mine, n_resamples=39, rng=0)
    assert "Mine.log_density" in result.warnings[0]
    with pytest.warns(UserWarning, match="Mine.log_density is not used"):
        mine.density(MEMBER, X)


def test_a_method_that_could_not_be_a_part_gets_no_warning():
    mine = type("Mine", (models.Normal,), {"score": lambda self: 1.0})()
    assert_allclose(answers(mine), answers(models.Normal()))


def test_an_assigned_support_takes_effect():
    options = {"init": {"rate": 1.0}, "log_density": lambda p, x: -p["rate"] * x}
    late, early = cgof.Model(**options), cgof.Model(**options, support=(0, None))
    late.support = (0, None)
    found, expected = (cgof.ksd_test(abs(X), m, n_resamples=39, rng=0) for m in (late, early))
    assert (found.statistic, found.pvalue) == (expected.statistic, expected.pvalue)
    assert late.sample({"rate": 1.0}, 0, 50).min() > 0


@pytest.mark.parametrize("make", [models.Normal, lambda: models.from_scipy(stats.Normal)])
def test_the_support_of_a_built_in_family_cannot_be_assigned(make):
    model = make()
    model.support = (0, None)
    with pytest.warns(UserWarning, match="support that was assigned.*Truncated"):
        cgof.composite_test(X, model, n_resamples=39, rng=0)


@pytest.mark.parametrize("make", [models.Normal, lambda: cgof.Model(init=MEMBER, log_density=bell)])
def test_an_assigned_sampler_draws_the_replicates(make):
    model, sizes = make(), []
    own = model.sample
    model.sample = lambda params, rng, n: sizes.append(n) or own(params, rng, n)
    cgof.composite_test(X, model, n_resamples=19, rng=0)
    assert sizes.count(len(X)) >= 19
