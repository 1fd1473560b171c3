"""What `n_resamples="auto"` and `screen` cost in level and power."""

import numpy as np
from scipy import stats

import cgof
from cgof import models

from .runs import measure, sample_of, show, using, wrong_levels

# Each has a family, true data and wrong data.
CASES = {
    "Normal; t(6)": (models.Normal(), stats.norm(), stats.t(6)),
    "Exponential; Weibull(1.2)": (models.Exponential(), stats.expon(), stats.weibull_min(1.2)),
    "Poisson; negative binomial": (models.Poisson(), stats.poisson(4), stats.nbinom(12, 0.75)),
}


def test_stopping_early():
    rows = []
    for name, (family, true, wrong) in CASES.items():
        auto, whole = (using(cgof.composite_test, family, n_resamples=k) for k in ("auto", 999))
        drawn = []

        def counted(x, rng, auto=auto, drawn=drawn):
            drawn.append((result := auto(x, rng)).n_resamples)
            return result

        level = measure(f"{name}: true", sample_of(true, 100), counted, 1000)
        powers = [measure(name, sample_of(wrong, 100), test, 500) for test in (auto, whole)]
        rows.append([name, level, round(np.mean(drawn)), *powers])
    show("n = 100", ["family; misfit", "level", "drawn", "power", "with 999"], rows)
    assert not wrong_levels([row[1] for row in rows])
    assert all(drawn <= 200 and whole.rate - auto.rate <= 0.02 for *_, drawn, auto, whole in rows)


FAULTS = [
    stats.t(3),
    stats.gamma(3),
    stats.uniform(),
    stats.lognorm(0.4),
    stats.dgamma(3),
    stats.laplace(),
]


def test_screening():
    """A fifth of 1,500 columns of 64 values are faulty."""
    rng, found = np.random.default_rng(0), []
    for _ in range(20):
        x = np.hstack(
            [f.rvs((64, 50), random_state=rng) for f in FAULTS] + [rng.normal(size=(64, 1200))]
        )
        ours = cgof.screen(x, models.Normal(), rng=rng, progress=False).adjusted
        theirs = stats.false_discovery_control(stats.shapiro(x, axis=0).pvalue)
        listed = np.array([ours, theirs]) <= 0.05
        found.append(
            [listed[:, :300].sum(axis=1), listed[:, 300:].sum(axis=1) / listed.sum(axis=1)]
        )
    (ours, theirs), rates = np.mean(found, axis=0)
    print(f"Found {ours:.1f}, against {theirs:.1f}; false discovery rates {rates.round(3)}")
    assert ours >= theirs
    assert rates[0] <= 0.05
