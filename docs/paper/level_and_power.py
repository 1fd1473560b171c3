"""Level and power against n, for the normal family."""

from typing import Any

import numpy as np
from matplotlib.figure import Figure
from shared import STYLES, Rates, Size, Test, legend, panels, rejection_rates

import cgof

MODEL = cgof.models.Normal()
DISCREPANCIES = ("KSD", "MMD, exact", "MMD, simulated")


def simulated(size: Size, bootstrap: str, per_observation: int) -> Test:
    def test(data: np.ndarray, rng: np.random.Generator) -> Any:
        count = per_observation * len(data)
        return size.test(cgof.mmd_test, MODEL, bootstrap, n_simulations=count)(data, rng)

    return test


def measure(size: Size) -> tuple[Rates, Rates]:
    tests = {
        f"{name}: {bootstrap}": size.test(function, MODEL, bootstrap)
        for name, function in [("KSD", cgof.ksd_test), ("MMD, exact", cgof.mmd_test)]
        for bootstrap in ("parametric", "wild", "corrected")
    }
    tests["MMD, simulated: parametric"] = simulated(size, "parametric", 1)
    # The paper's fit draws anew at each step, so it sees many more than n simulations.
    tests["MMD, simulated: wild"] = simulated(size, "wild", 4)
    tests["KSD: composite_test"] = size.front_door(MODEL)
    level = rejection_rates(
        "normal data",
        "n",
        size.pick((20, 40), (20, 80, 200), (20, 80, 200, 500, 1000)),
        lambda rng, n: rng.normal(1.3, 1.0, n),
        tests,
        size.repeats(),
    )
    power = rejection_rates(
        "t(2) data",
        "n",
        size.pick((20, 40), (20, 50, 100, 300), (20, 50, 100, 200, 300, 500, 1000)),
        lambda rng, n: rng.standard_t(2, n),
        tests,
        size.repeats(),
    )
    return level, power


def show(results: tuple[Rates, Rates]) -> Figure:
    figure, grid = panels(2, 3, sharey="row")
    for row, rates in zip(grid, results, strict=True):
        rates.print()
        for axes, name in zip(row, DISCREPANCIES, strict=True):
            styles = {f"{name}: {key}": style | {"label": key} for key, style in STYLES.items()}
            rates.plot(axes, styles, log=True)
            axes.set_title(f"{name}; {rates.title}")
    grid[0, 0].set(ylabel="level", ylim=(-0.005, 0.12))
    grid[1, 0].set(ylabel="power")
    legend(figure)
    return figure
