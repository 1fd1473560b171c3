"""The level on the toggle switch, whose fit has many local minima."""

import cgof
from cgof import kernels, models

from .runs import measure, show, using, wrong_levels

KERNEL = kernels.Average(*map(kernels.Gaussian, (20, 40, 80, 100, 130, 200, 400, 800, 1000)))
MODEL = models.ToggleSwitch(steps=10)
# Away from `init`, where the search would begin at the truth.
TRUTH = {"alpha1": 20, "alpha2": 14, "beta1": 3, "beta2": 4, "mu": 300, "sigma": 0.2, "gamma": 0.2}


def test_parametric_bootstrap_holds_its_level():
    search = cgof.MinimumDistance(starts=50, keep=2)
    test = using(cgof.mmd_test, MODEL, kernel=KERNEL, estimator=search, rank=16, n_resamples=19)
    cell = measure("toggle switch", lambda rng: MODEL.sample(TRUTH, rng, 100), test, 100)
    show("Level, toggle switch", ["Runs", "Level"], [(cell.runs, cell)])
    assert not cell.errors
    assert not wrong_levels([cell])
