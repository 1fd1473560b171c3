"""Power against Student's t, beside the tests that were made for the normal family."""

from collections.abc import Callable
from types import SimpleNamespace

import numpy as np
from matplotlib.figure import Figure
from scipy import stats
from shared import ALPHA, BLUE, ORANGE, STYLES, Rates, Size, Test, legend, panels, rejection_rates
from statsmodels.stats.diagnostic import lilliefors, normal_ad

import cgof

CLASSICAL = {
    "Shapiro-Wilk": stats.shapiro,
    "D'Agostino": stats.normaltest,
    "Anderson-Darling": normal_ad,
    "Lilliefors": lilliefors,
}
LOOKS = {
    "Shapiro-Wilk": {"color": "darkgrey", "marker": "x"},
    "D'Agostino": {"color": "darkgrey", "marker": "+", "linestyle": "--"},
    "Anderson-Darling": {"color": "darkgrey", "marker": "v", "linestyle": "-."},
    "Lilliefors": {"color": "darkgrey", "marker": "^", "linestyle": ":"},
    "KSD, median": {"color": BLUE, "marker": "o"},
    "KSD, l = 2": {"color": BLUE, "marker": "s", "linestyle": "--"},
    "MMD, median": {"color": ORANGE, "marker": "o"},
    "MMD, l = 2": {"color": ORANGE, "marker": "s", "linestyle": "--"},
    "composite_test": STYLES["composite_test"],
}


def as_test(classical: Callable[[np.ndarray], tuple[float, float]]) -> Test:
    return lambda data, rng: SimpleNamespace(reject=classical(data)[1] <= ALPHA, warnings=())


def measure(size: Size) -> list[Rates]:
    model = cgof.models.Normal()
    tests = {name: as_test(classical) for name, classical in CLASSICAL.items()}
    for name, function in [("KSD", cgof.ksd_test), ("MMD", cgof.mmd_test)]:
        tests[f"{name}, median"] = size.test(function, model)
        tests[f"{name}, l = 2"] = size.test(function, model, kernel=cgof.kernels.Gaussian(2.0))
    tests["composite_test"] = size.front_door(model)
    return [
        rejection_rates(
            f"t data, n = {n}",
            "degrees of freedom",
            size.grid(2, 3, 5, 10, 30),
            lambda rng, df, n=n: rng.standard_t(df, n),
            tests,
            size.repeats(),
        )
        for n in (50, 100)
    ]


def show(results: list[Rates]) -> Figure:
    figure, row = panels(1, 2, sharey=True)
    figure.set_size_inches(9.2, 4.6)
    for axes, rates in zip(row, results, strict=True):
        rates.print()
        rates.plot(axes, LOOKS, log=True)
    row[0].set_ylabel("power")
    legend(figure, columns=5)
    return figure
