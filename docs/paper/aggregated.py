"""The KSD test with eight lengthscales at once, against the median heuristic."""

from typing import Any

import numpy as np
from matplotlib.figure import Figure
from scipy.spatial.distance import pdist
from shared import STYLES, Rates, Size, Test, legend, panels, rejection_rates

import cgof

MODEL = cgof.models.Normal()
PERCENTILES = (25, 32, 39, 46, 54, 61, 68, 75)
SAMPLERS = {
    "t(3) data": lambda rng, n: rng.standard_t(3, n),
    "an even mixture of N(±1.5, 1)": lambda rng, n: rng.normal(rng.choice([-1.5, 1.5], n)),
}


def aggregated(size: Size, bootstrap: str) -> Test:
    def test(data: np.ndarray, rng: np.random.Generator) -> Any:
        # Dividing by √2 makes the 50th percentile the median heuristic.
        lengthscales = np.percentile(pdist(data[:, None]), PERCENTILES) / np.sqrt(2)
        kernels = [cgof.kernels.Gaussian(lengthscale) for lengthscale in lengthscales]
        return size.test(cgof.ksd_test, MODEL, bootstrap, kernel=kernels)(data, rng)

    return test


def measure(size: Size) -> list[Rates]:
    tests = {}
    for bootstrap in ("wild", "corrected"):
        tests[f"{bootstrap}, median"] = size.test(cgof.ksd_test, MODEL, bootstrap)
        tests[f"{bootstrap}, aggregated"] = aggregated(size, bootstrap)
    tests["composite_test"] = size.front_door(MODEL)
    return [
        rejection_rates(title, "n", size.grid(80, 140, 200), sample, tests, size.repeats())
        for title, sample in SAMPLERS.items()
    ]


def show(results: list[Rates]) -> Figure:
    looks = {}
    for bootstrap in ("wild", "corrected"):
        hollow = {"linestyle": "--", "markerfacecolor": "white"}
        looks[f"{bootstrap}, median"] = STYLES[bootstrap] | hollow
        looks[f"{bootstrap}, aggregated"] = STYLES[bootstrap] | {"linestyle": "-"}
    figure, row = panels(1, 2, sharey=True)
    for axes, rates in zip(row, results, strict=True):
        rates.print()
        rates.plot(axes, looks | STYLES)
        axes.set_xticks(rates.x)
    row[0].set_ylabel("power")
    legend(figure, columns=3)
    return figure
