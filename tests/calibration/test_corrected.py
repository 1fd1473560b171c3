"""The level of the corrected bootstrap, and its power beside the wild one's."""

from functools import partial

import numpy as np
from scipy import stats

import cgof
from cgof import models

from .panels import multivariate_t
from .runs import measure, sample_of, show, using, wrong_levels

QUARTIC = cgof.Model(
    init=lambda x: {"loc": np.mean(x), "scale": np.std(x) / 0.58},
    bounds={"scale": (0, None)},
    log_density=lambda params, x: -(((x - params["loc"]) / params["scale"]) ** 4),
    name="Quartic",
)
GUMBEL = cgof.Model(
    init={"loc": 0.0, "scale": 1.0},
    bounds={"scale": (0, None)},
    simulate=lambda params, noise: params["loc"] - params["scale"] * np.log(noise),
    noise=lambda rng, n: rng.exponential(size=n),
    name="Gumbel",
)
NORMAL = stats.norm(1, 2)
BIVARIATE = stats.multivariate_normal([1, -1], [[1, 0.6], [0.6, 2]])

# The test, the model, the truth and the number of parameters.
CASES = {
    "Normal, KSD": (cgof.ksd_test, models.Normal(), NORMAL, 2),
    "Normal, MMD": (cgof.mmd_test, models.Normal(), NORMAL, 2),
    "Bivariate Normal, KSD": (cgof.ksd_test, models.MultivariateNormal(), BIVARIATE, 5),
    "Unnormalised, KSD": (cgof.ksd_test, QUARTIC, stats.gennorm(4, 1, 2), 2),
    "Simulator, MMD": (cgof.mmd_test, GUMBEL, stats.gumbel_r(1, 2), 2),
}


def level(name, per_parameter):
    function, model, truth, parameters = CASES[name]
    test = using(function, model, bootstrap="corrected", n_resamples=199)
    draw = sample_of(truth, per_parameter * parameters)
    return measure(f"corrected, {name}, {per_parameter} per parameter", draw, test, 1000)


def test_level_at_40_observations_per_parameter():
    rows = [(name, level(name, 40)) for name in CASES]
    show("Level, corrected bootstrap, by observations per parameter", ["Model", 40], rows)
    cells = [cell for _, *row in rows for cell in row]
    assert not any(cell.errors for cell in cells)
    # A density's terms are taken at the score-matching fit, which errs on the safe side.
    assert not wrong_levels(cells, [cell.name for cell in cells if "Unnormalised" in cell.name])
    assert min(cell.rate for cell in cells) > 0.015


def test_fewer_observations_per_parameter_always_warn():
    rows = [(name, level(name, 10), level(name, 20)) for name in list(CASES)[:3]]
    show("Level, corrected bootstrap, by observations per parameter", ["Model", 10, 20], rows)
    for cell in (cell for _, *row in rows for cell in row):
        warned = sum(count for text, count in cell.messages.items() if "corrected" in text)
        assert warned + cell.errors >= cell.runs, cell.name


def test_power_is_far_above_the_wild_bootstrap():
    def power(bootstrap):
        model = models.MultivariateNormal()
        test = using(cgof.ksd_test, model, bootstrap=bootstrap, n_resamples=199)
        draw = partial(multivariate_t(5), size=(200, 2))
        return measure(f"bivariate t(5), {bootstrap}", draw, test, 500)

    wild, corrected = power("wild"), power("corrected")
    show(
        "Power, bivariate Normal against t(5), n = 200", ["Wild", "Corrected"], [(wild, corrected)]
    )
    assert wild.errors == corrected.errors == 0
    assert corrected.rate >= wild.rate + 0.25
