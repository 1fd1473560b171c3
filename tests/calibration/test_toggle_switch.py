"""The paper's experiment: how many steps the toggle switch needs to pass for one of 300."""

import time

import numpy as np

import cgof
from cgof import kernels, models

from .runs import measure, show, using

KERNEL = kernels.Average(*map(kernels.Gaussian, (20, 40, 80, 100, 130, 200, 400, 800, 1000)))
TRUTH = models.ToggleSwitch(steps=300)


def observe(rng):
    return TRUTH.sample(TRUTH.init, rng, 400)


def corrected(steps):
    model = models.ToggleSwitch(steps)
    test = using(cgof.mmd_test, model, kernel=KERNEL, bootstrap="corrected", n_resamples=199)
    start = time.perf_counter()
    cell = measure(f"toggle switch, {steps} steps", observe, test, 20)
    return cell, (time.perf_counter() - start) / cell.runs


def test_corrected_bootstrap_rejects_10_steps_and_not_50():
    results = {steps: corrected(steps) for steps in (10, 50)}
    rows = [(steps, cell, f"{seconds:.1f}") for steps, (cell, seconds) in results.items()]
    show("Toggle switch, corrected bootstrap", ["Steps", "Rejected", "Seconds a test"], rows)
    (short, _), (long, _) = results.values()
    assert short.errors == long.errors == 0
    assert short.rejections >= 19
    assert long.rejections <= 4


def modes(y):
    """Return the share of the lower mode, and the median of each."""
    lower = y < 700
    return lower.mean(), np.median(y[lower]), np.median(y[~lower])


def test_parametric_bootstrap_runs_and_50_steps_reproduce_both_modes():
    rng = np.random.default_rng(0)
    data, model = observe(rng), models.ToggleSwitch(steps=50)
    start = time.perf_counter()
    result = cgof.mmd_test(data, model, kernel=KERNEL, n_resamples=200, rng=rng, progress=False)
    seconds = time.perf_counter() - start

    observed, fitted = modes(data), modes(model.sample(result.params, rng, 20_000))
    rows = [
        (name, f"{100 * share:.1f}", f"{lower:.0f}", f"{upper:.0f}")
        for name, (share, lower, upper) in [("Data", observed), ("Fit", fitted)]
    ]
    title = f"Toggle switch, parametric bootstrap: p = {result.pvalue:.3f}, {seconds:.0f} s"
    show(title, ["Sample", "Share below 700", "Median below", "Median above"], rows)
    assert result.n_failed == 0
    assert abs(fitted[0] - observed[0]) < 0.1
    np.testing.assert_allclose(fitted[1:], observed[1:], rtol=0.1)
