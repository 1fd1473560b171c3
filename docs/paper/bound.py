"""The bootstrapped MMD tests against the finite-sample test of Wolfer and Alquier."""

from functools import partial

import numpy as np
from matplotlib.figure import Figure
from shared import PINK, STYLES, Rates, Size, legend, panels, rejection_rates

import cgof


def sample(rng: np.random.Generator, variance: float) -> np.ndarray:
    return rng.normal(0.4, np.sqrt(variance), 200)


def measure(size: Size) -> Rates:
    model = cgof.models.Normal(scale=1.0)
    bootstraps = ("parametric", "wild", "corrected")
    tests = {bootstrap: size.test(cgof.mmd_test, model, bootstrap) for bootstrap in bootstraps}
    tests["Wolfer-Alquier"] = partial(cgof.mmd_bound_test, model=model)
    variances = size.grid(0.1, 0.3, 0.7, 1, 1.4, 2, 4, 16)
    title, x_label = "MMD tests of Normal(μ, 1), n = 200", "variance of the data"
    return rejection_rates(title, x_label, variances, sample, tests, size.repeats())


def show(rates: Rates) -> Figure:
    rates.print()
    figure, axes = panels(1, 1)
    rates.plot(axes, STYLES | {"Wolfer-Alquier": {"color": PINK, "marker": "v"}}, log=True)
    axes.set_ylabel("share rejected")
    legend(figure)
    return figure
