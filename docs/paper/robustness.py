"""How often the tests reject normal data in which a share of the points is far away."""

from functools import partial

import numpy as np
from matplotlib.figure import Figure
from shared import BLUE, GREEN, ORANGE, Rates, Size, legend, panels, rejection_rates

import cgof
from cgof.kernels import Gaussian, Tilted

N = 200
LOOKS = {
    "KSD": {"color": BLUE, "marker": "o"},
    "MMD": {"color": ORANGE, "marker": "s", "linestyle": "--"},
    "KSD, tilted kernel": {"color": GREEN, "marker": "^", "linestyle": "-."},
}


def sample(rng: np.random.Generator, percent: float, d: int) -> np.ndarray:
    corrupt = rng.random((N, 1)) < percent / 100
    return np.where(corrupt, rng.normal(10, np.sqrt(0.2), (N, d)), rng.normal(size=(N, d)))


def measure(size: Size) -> list[Rates]:
    results = []
    for d in size.pick((1, 2), (1, 4), (1, 4, 10)):
        model = cgof.models.MultivariateNormal(cov=np.eye(d))
        tests = {
            "KSD": size.test(cgof.ksd_test, model),
            "MMD": size.test(cgof.mmd_test, model),
            "KSD, tilted kernel": size.test(cgof.ksd_test, model, kernel=Tilted(Gaussian())),
        }
        percents, draw = size.grid(0, 1, 2, 4, 6, 10), partial(sample, d=d)
        repeats = size.repeats()
        results.append(rejection_rates(f"d = {d}", "% corrupted", percents, draw, tests, repeats))
    return results


def show(results: list[Rates]) -> Figure:
    figure, row = panels(1, len(results), sharey=True)
    for axes, rates in zip(row, results, strict=True):
        rates.print()
        rates.plot(axes, LOOKS)
    row[0].set_ylabel("share rejected")
    legend(figure)
    return figure
