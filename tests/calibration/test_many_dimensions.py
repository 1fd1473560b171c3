"""The level and power of the corrected bootstrap in many dimensions, exact and low-rank."""

import numpy as np

import cgof

from .runs import measure, show, wrong_levels

PARAMETERS = {"init": {"loc": 0.1, "scale": 1.1}, "bounds": {"scale": (0, None)}}


def spherical(d):
    """A normal with one mean and one spread for all its columns."""
    return cgof.Model(
        score=lambda params, x: (params["loc"] - x) / params["scale"] ** 2,
        simulate=lambda params, noise: params["loc"] + params["scale"] * noise,
        noise=lambda rng, n: rng.normal(size=(n, d)),
        estimate=lambda x: {"loc": x.mean(), "scale": x.std()},
        **PARAMETERS,
    )


# The test, the shape of the data, the rank, the estimator and the number of runs.
CASES = [
    (cgof.mmd_test, (200, 20), 64, "mle", 400),
    (cgof.mmd_test, (200, 50), 128, "mle", 200),
    (cgof.ksd_test, (200, 20), 64, "mle", 400),
    (cgof.ksd_test, (200, 50), 128, "mle", 200),
    (cgof.ksd_test, (200, 50), None, "mle", 400),
    (cgof.ksd_test, (200, 20), None, None, 200),
]


def row(function, shape, rank, estimator, runs):
    pvalues, model = [], spherical(shape[1])
    options = {"bootstrap": "corrected", "rank": rank, "estimator": estimator, "n_resamples": 99}

    def test(x, rng):
        pvalues.append(function(x, model, rng=rng, progress=False, **options).pvalue)
        return pvalues[-1]

    def one_wide_column(rng):
        return rng.normal(size=shape) * np.where(np.arange(shape[1]) < 1, 2, 1)

    name = f"{function.__name__}, {shape}, rank {rank}, {estimator or 'minimum distance'}"
    level = measure(name, lambda rng: rng.normal(size=shape), test, runs)
    median = float(np.median(pvalues))
    return name, runs, level, median, measure(f"{name}: power", one_wide_column, test, 50)


def test_level_and_power():
    rows = [row(*case) for case in CASES]
    show("Corrected bootstrap", ["Case", "Runs", "Level", "Median p", "Power"], rows)
    assert not wrong_levels([level for _, _, level, _, _ in rows])
    assert all(0.35 < median < 0.65 for *_, median, _ in rows)
