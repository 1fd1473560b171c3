"""Level and power against the dimension, for normal data of known covariance."""

from collections.abc import Callable
from functools import partial
from typing import Any

import numpy as np
from matplotlib.figure import Figure
from shared import BLUE, ORANGE, STYLES, Rates, Size, Test, legend, panels, rejection_rates

import cgof

N = 50
LOOKS = {
    "KSD": {"color": BLUE, "marker": "o"},
    "MMD": {"color": ORANGE, "marker": "s", "linestyle": "--"},
    "composite_test": STYLES["composite_test"],
}


def sample(rng: np.random.Generator, d: int, df: float | None) -> np.ndarray:
    """Draw normal or multivariate t data, with the identity as its covariance."""
    spread = 1.0 if df is None else np.sqrt((df - 2) / rng.chisquare(df, (N, 1)))
    return 0.2 + spread * rng.normal(size=(N, d))


def in_any_dimension(bind: Callable[[Any], Test]) -> Test:
    def test(data: np.ndarray, rng: np.random.Generator) -> Any:
        return bind(cgof.models.MultivariateNormal(cov=np.eye(data.shape[1])))(data, rng=rng)

    return test


def measure(size: Size) -> list[Rates]:
    tests = {
        "KSD": in_any_dimension(partial(size.test, cgof.ksd_test)),
        "MMD": in_any_dimension(partial(size.test, cgof.mmd_test)),
        "composite_test": in_any_dimension(size.front_door),
    }
    dimensions = size.pick((1, 3), (1, 3, 10, 30), (1, 3, 10, 30, 50))
    return [
        rejection_rates(title, "d", dimensions, partial(sample, df=df), tests, size.repeats())
        for title, df in [("normal data", None), ("t(3) data", 3), ("t(5) data", 5)]
    ]


def show(results: list[Rates]) -> Figure:
    figure, row = panels(1, 3, sharey=True)
    for axes, rates in zip(row, results, strict=True):
        rates.print()
        rates.plot(axes, LOOKS, log=True)
    row[0].set_ylabel("share rejected")
    legend(figure)
    return figure
