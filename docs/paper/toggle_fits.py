"""The best that toggle switches of 10 and 50 steps can do for data from one of 300."""

import numpy as np
from matplotlib.figure import Figure
from scipy.stats import gaussian_kde
from shared import BLUE, ORANGE, Size, legend, panels
from toggle_rejections import PAPER_SEARCH, observe, run_test

import cgof

Results = tuple[np.ndarray, dict[int, tuple[cgof.Result, np.ndarray]]]


def measure(size: Size) -> Results:
    rng = np.random.default_rng(0)
    data, fits = observe(size, rng), {}
    for steps in (10, 50):
        result = run_test(size, data, steps, "corrected", rng, **PAPER_SEARCH)
        model = cgof.models.ToggleSwitch(steps)
        fits[steps] = result, model.sample(result.params, rng, n=size.pick(50, 5000, 500))
    return data, fits


def show(results: Results) -> Figure:
    data, fits = results
    figure, row = panels(1, 2, sharey=True)
    figure.set_figwidth(7)
    y = np.linspace(0, 1300, 400)
    # One width for every curve, so that they can be compared.
    width = 0.1 * data.std()
    for axes, (steps, (result, draws)) in zip(row, fits.items(), strict=True):
        fitted = ", ".join(f"{name} {float(value):.3g}" for name, value in result.params.items())
        print(f"T = {steps}: statistic {result.statistic:.2f}, p = {result.pvalue:.3f}")
        print(f"  converged: {result.converged}; {fitted}")
        observed, simulated = (gaussian_kde(x, width / x.std())(y) for x in (data, draws))
        axes.fill_between(y, observed, color="lightgrey", label="data, from 300 steps")
        verdict = "rejected" if result.reject else "not rejected"
        colour = ORANGE if result.reject else BLUE
        axes.plot(y, simulated, color=colour, label=f"fit, {verdict}")
        axes.set(title=f"T = {steps}: p = {result.pvalue:.3f}", xlabel="y")
    row[0].set_ylabel("density")
    legend(figure)
    return figure
