"""How often `compare` keeps the true family, and how often it says "none" when it should."""

import numpy as np
from scipy import stats

import cgof
from cgof._comparison.defaults import default_families
from cgof._data.intervals import read_observations
from cgof._data.resolution import read_rounding

from .runs import measure, show, wrong_levels

RUNS, OUTSIDE_RUNS = 100, 500
"""For each default family, and for each distribution outside them."""
N, OUTSIDE_N = 100, 300
OPTIONS = {"n_resamples": 19, "progress": False}


def of(distribution):
    return lambda rng, n: distribution.rvs(size=n, random_state=rng)


def with_zeros(draw):
    return lambda rng, n: draw(rng, n) * (rng.random(n) > 0.3)


def without_zeros(distribution):
    return lambda rng, n: distribution.ppf(rng.uniform(distribution.cdf(0), 1, n))


def groups(*centres):
    return lambda rng, n: rng.normal(rng.choice(centres, n))


def clusters(k):
    corners = np.array([[0, 0], [5, 0], [0, 5], [5, 5]])
    return lambda rng, n: rng.normal(corners[rng.integers(k, size=n)])


def censored_weibull(rng, n):
    times, limits = rng.weibull(1.5, n), rng.exponential(2.0, n)
    return cgof.Intervals(np.minimum(times, limits), np.where(times < limits, times, np.inf))


TRUE = {
    "Normal": of(stats.norm()),
    "StudentT": of(stats.t(4)),
    "Logistic": of(stats.logistic()),
    "Laplace": of(stats.laplace()),
    "SkewNormal": of(stats.skewnorm(3)),
    "Gumbel": of(stats.gumbel_r()),
    "GumbelMin": of(stats.gumbel_l()),
    "GeneralizedExtreme": of(stats.genextreme(-0.2)),
    "Uniform": of(stats.uniform(-1, 3)),
    "GaussianMixture(2)": groups(0, 0, 4),
    "Gamma": of(stats.gamma(2)),
    "LogNormal": of(stats.lognorm(0.8)),
    "Weibull": of(stats.weibull_min(1.5)),
    "Exponential": of(stats.expon()),
    "LogLogistic": of(stats.fisk(2)),
    "Lomax": of(stats.lomax(3)),
    "InverseGaussian": of(stats.invgauss(1)),
    "Pareto": of(stats.pareto(2)),
    "Beta": of(stats.beta(2, 3)),
    "LogitNormal": of(stats.johnsonsb(0.5, 1)),
    "Poisson": of(stats.poisson(4)),
    "NegativeBinomial": of(stats.nbinom(3, 0.4)),
    "Geometric": of(stats.nbinom(1, 0.25)),
    "ZeroInflated(Poisson)": with_zeros(of(stats.poisson(4))),
    "ZeroInflated(NegativeBinomial)": with_zeros(of(stats.nbinom(3, 0.3))),
    "Truncated(Poisson, low=1)": without_zeros(stats.poisson(2)),
    "ZeroInflated(Gamma)": with_zeros(of(stats.gamma(2))),
    "ZeroInflated(LogNormal)": with_zeros(of(stats.lognorm(0.8))),
    "ZeroInflated(Weibull)": with_zeros(of(stats.weibull_min(1.5))),
    "SkewLogistic; rounded": lambda rng, n: np.round(of(stats.genlogistic(2))(rng, n), 1),
    "Weibull; censored": censored_weibull,
    "MultivariateNormal": of(stats.multivariate_normal([0, 0], [[1, 0.5], [0.5, 1]])),
    "MultivariateStudentT": of(stats.multivariate_t([0, 0], df=4)),
    "MultivariateLogNormal": lambda rng, n: rng.lognormal(0, 0.5, (n, 2)),
    "Truncated(NegativeBinomial, low=1)": without_zeros(stats.nbinom(2, 0.4)),
}
TRUE |= {f"GaussianMixture({k}); two columns": clusters(k) for k in (2, 3, 4)}
TRUE |= {
    f"ZeroInflated({name})": with_zeros(TRUE[name])
    for name in ("Normal", "Exponential", "Beta", "StudentT", "LogitNormal", "LogLogistic", "Lomax")
}
TRUE["ZeroInflated(GaussianMixture(2))"] = with_zeros(groups(6, 6, 10))
OUTSIDE = {
    "three normal groups": groups(-4, 0, 4),
    "triangular": of(stats.triang(0.3, -1, 3)),
}


def defaults_for(data):
    return default_families(read_observations(data, "raise"), read_rounding("auto", "nearest"))


def any_fits(families, data, rng):
    """Return 1 or 0 as a p-value. A verdict does not depend on the list, so one fit settles it."""
    return float(any(cgof.compare(data, [each], rng=rng, **OPTIONS).plausible for each in families))


def left_out(name):
    def test(data, rng):
        family = defaults_for(data).get(name.partition(";")[0])
        return any_fits([] if family is None else [family], data, rng)

    return test


def test_the_true_family_is_in_the_set():
    cells = [
        measure(name, lambda rng, draw=draw: draw(rng, N), left_out(name), RUNS)
        for name, draw in TRUE.items()
    ]
    rate = np.mean([cell.rate for cell in cells])
    rows = [*([cell.name, cell] for cell in cells), ["all", f"{100 * rate:.1f}"]]
    show("The true family is left out", ["family", "%"], rows)
    assert not any(cell.errors for cell in cells)
    assert not wrong_levels(cells)


def test_short_replicates_reject_no_more_true_families_than_whole_ones():
    def disagree(name):
        def test(data, rng):
            families, seed = [defaults_for(data)[name]], int(rng.integers(2**31))
            # Whole replicates have the last word on a pass, so only a rejection can differ.
            if cgof.compare(data, families, rng=seed).plausible:
                return 1.0
            return float(not cgof.compare(data, families, n_resamples=199, rng=seed).plausible)

        return measure(f"{name}, n = 600", lambda rng: TRUE[name](rng, 600), test, RUNS)

    names = ["Normal", "Uniform", "StudentT", "Lomax", "GaussianMixture(2)", "ZeroInflated(Gamma)"]
    assert not any(cell.rejections or cell.errors for cell in map(disagree, names))


def test_the_answer_outside_every_family():
    def test(data, rng):
        return any_fits(defaults_for(data).values(), data, rng)

    cells = [
        measure(name, lambda rng, draw=draw: draw(rng, OUTSIDE_N), test, OUTSIDE_RUNS)
        for name, draw in OUTSIDE.items()
    ]
    show('The answer is "none"', ["data", "%"], [[cell.name, cell] for cell in cells])
    assert cells[0].rate > 0.9
