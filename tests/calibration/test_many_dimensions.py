"""The level and power of the corrected bootstrap in many dimensions, exact and low-rank."""

import numpy as np
from scipy import stats

import cgof
from cgof import models

from .runs import measure, sample_of, show, using, wrong_levels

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


def test_more_rows_give_more_power():
    """Replicates are refitted up to about 1,700 rows of two columns, and 650 of three."""
    test, rows = using(cgof.composite_test, models.MultivariateNormal(), n_resamples=199), []
    for d, sizes in (2, (1600, 2100, 5000)), (3, (600, 800, 2100)):
        heavy = stats.multivariate_t(np.zeros(d), df=30)
        rows.append(
            [d, *(measure(f"t(30), {n} by {d}", sample_of(heavy, n), test, 150) for n in sizes)]
        )
    show("Power", ["d", "refitted", "corrected", "more rows"], rows)
    assert all(a.rate < b.rate + 0.05 < c.rate + 0.1 for _, a, b, c in rows)
    level = measure("normal, 800 by 3", lambda rng: rng.normal(size=(800, 3)), test, 600)
    assert not wrong_levels([level])
