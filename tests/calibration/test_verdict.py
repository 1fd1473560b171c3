"""What a result says after its verdict: the misfit's bounds, the bands, the findings, the table."""

import re
import zlib

import numpy as np
import pytest
from scipy import special, stats

import cgof
from cgof import models

from . import faults, gaps
from .runs import ALPHA, RISK, show

pytestmark = pytest.mark.filterwarnings("ignore::UserWarning")


def generators(name, runs):
    return (np.random.default_rng([zlib.crc32(name.encode()), index]) for index in range(runs))


def percent(flags):
    return f"{100 * np.mean(flags):.1f}"


def is_rare(flags):
    return sum(flags) <= stats.binom.ppf(1 - RISK / len(BANDS), len(flags), ALPHA)


@pytest.mark.parametrize("name", gaps.KINDS)
def test_the_bounds_cover_the_true_gap(name):
    row, missed = [name], {}
    for is_right in True, False:
        missed[is_right], widths = [], []
        for rng in generators(f"{name} {is_right}", 1000):
            data, model, true_gap = gaps.KINDS[name](rng, is_right)
            # The misfit needs only the fit.
            result = cgof.composite_test(data, model, n_resamples=1, alpha=ALPHA, rng=rng)
            size, low, high, _ = result.misfit
            missed[is_right].append(not low <= true_gap(result) <= high)
            widths.append((high - size) / np.sqrt(np.log(2 / ALPHA) / (2 * result.n_observations)))
        row.append(percent(np.logical_not(missed[is_right])))
    show("Coverage", ["data", "right", "wrong", "width / DKW"], [[*row, f"{np.mean(widths):.2f}"]])
    assert all(map(is_rare, missed.values()))


def regression(rng, family, parameter, respond):
    x = rng.normal(size=(300, 2))
    return respond(x.sum(axis=1) / 2), models.Regression(family, **{parameter: x})


BANDS = {
    "normal, n = 30": lambda r: (r.normal(size=30), models.Normal()),
    "normal, n = 1,000": lambda r: (r.normal(size=1000), models.Normal()),
    "normal, n = 5,000": lambda r: (r.normal(size=5000), models.Normal()),
    "normal, n = 100,000": lambda r: (r.normal(size=100_000), models.Normal()),
    "rounded, n = 5,000": lambda r: (r.normal(size=5000).round(2), models.Normal()),
    "Poisson, n = 100": lambda r: (r.poisson(2, 100), models.Poisson()),
    "Poisson, n = 20,000": lambda r: (r.poisson(6, 20_000), models.Poisson()),
    "censored, n = 200": lambda r: (
        faults.censored(r, r.exponential(size=200)),
        models.Exponential(),
    ),
    "uniform, n = 100": lambda r: (r.random(100), stats.uniform),
    "linear regression": lambda r: regression(r, models.Normal(), "loc", r.normal),
    "logistic regression": lambda r: regression(
        r, models.Binomial(1), "p", lambda e: r.binomial(1, special.expit(e))
    ),
}


@pytest.mark.parametrize("name", BANDS)
def test_true_data_stays_in_the_bands(name):
    from matplotlib.figure import Figure

    left, strayed, axes = [], [], Figure().subplots(1, 2)
    for rng in generators(name, 150):
        result = cgof.composite_test(*BANDS[name](rng), n_resamples=19, rng=rng)
        for each in axes:
            each.clear()
        if "regression" in name:
            result.plot(axes, kind="residuals")
            strayed.append(any(line.get_label() == "beyond chance" for line in axes[1].lines))
        else:
            result.plot(axes[0], kind="qq")
        lines = [line for line in axes[0].lines if line.get_label().startswith("data")]
        dots = np.vstack([line.get_xydata() for line in lines])
        left.append(not axes[0].collections[0].get_paths()[0].contains_points(dots).all())
    show("Leaves", ["data", "QQ", "bins"], [[name, percent(left), strayed and percent(strayed)]])
    assert is_rare(left)
    assert not strayed or is_rare(strayed)


@pytest.mark.parametrize("name", faults.COLUMNS | faults.REGRESSIONS)
def test_the_first_finding_names_the_planted_fault(name):
    planted, runs = (faults.COLUMNS | faults.REGRESSIONS)[name], 100
    named, changed, blamed = [], [], []
    for rng in generators(name, runs):
        data, model = planted.draw(rng)
        # The finding in a column uses no replicates, so a second seed could not change it.
        seeds = (1, 2) if name in faults.REGRESSIONS else (1,)
        results = [cgof.composite_test(data, model, n_resamples=199, rng=seed) for seed in seeds]
        firsts = [(each.departure or "").split(". ")[0] for each in results if each.reject]
        if results[0].reject:
            named.append(bool(re.search(planted.words, firsts[0])))
            blamed.append("the model passes" in results[0].departure)
        if len(firsts) == len(seeds):
            changed.append(firsts[0] != firsts[-1])
    header = ["fault", "rejected", "named", "changed", "passes without a few rows"]
    show("Findings", header, [[name, len(named), *map(percent, (named, changed, blamed))]])
    assert np.mean(named) >= 0.8
    assert np.mean(changed) <= 0.1


def test_a_true_model_is_seldom_blamed_on_a_few_rows():
    results = [
        cgof.composite_test(rng.normal(size=100), models.Normal(), n_resamples=199, rng=rng)
        for rng in generators("no fault", 1000)
    ]
    blamed = ["the model passes" in (each.departure or "") for each in results]
    show(
        "No fault",
        ["rejected", "blamed"],
        [[percent([r.reject for r in results]), percent(blamed)]],
    )
    assert np.mean(blamed) <= ALPHA / 2


def test_uniform_seldom_heads_the_table_of_a_small_normal_sample():
    heads = []
    for rng in generators("uniform heads", 100):
        comparison = cgof.compare(rng.normal(50, 5, 25), n_resamples=19, rng=rng)
        heads.append(comparison.plausible[:1] == ["Uniform"])
    show("Uniform heads", ["share"], [[percent(heads)]])
    assert np.mean(heads) < 0.25
