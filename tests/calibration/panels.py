"""The alternatives on which power is measured. Each is a function of a generator and a size.

They are fixed. A panel that is changed after its results are seen no longer measures anything.
"""

import numpy as np
from scipy import stats


def _of(distribution):
    return lambda rng, size: distribution.rvs(size=size, random_state=rng)


def _normal_but(share, mean, sd):
    """Take a share of the points from N(mean, sd²), and the rest from N(0, 1)."""

    def draw(rng, size):
        z = rng.standard_normal(size)
        return np.where(rng.random(size) < share, mean + sd * z, z)

    return draw


def _thinned_normal(chance):
    """Draw from the density proportional to φ(z)·chance(z), by rejection."""

    def draw(rng, size):
        kept = np.empty(0)
        while len(kept) < size:
            z = rng.standard_normal(size)
            kept = np.append(kept, z[rng.random(size) < chance(z)])
        return kept[:size]

    return draw


NOT_NORMAL = {
    "t(7)": _of(stats.t(7)),
    "Hyperbolic secant": _of(stats.hypsecant),
    "10% at sd 2.5": _normal_but(0.1, 0, 2.5),
    "Weibull(2)": _of(stats.weibull_min(2)),
    "Lognormal(0.25)": _of(stats.lognorm(0.25)),
    "Gumbel": _of(stats.gumbel_r),
    "Triangular": _of(stats.triang(0.5)),
    "Normal cut at ±1.6": _of(stats.truncnorm(-1.6, 1.6)),
    "30% at mean 2.6, sd 0.6": _normal_but(0.3, 2.6, 0.6),
    "Gap from −0.2 to 0.2": _thinned_normal(lambda z: np.abs(z) >= 0.2),
    "15% at mean 0.7, sd 0.12": _normal_but(0.15, 0.7, 0.12),
    "φ(z)(1 + 0.6 sin 5z)": _thinned_normal(lambda z: (1 + 0.6 * np.sin(5 * z)) / 1.6),
}


def multivariate_t(df):
    return lambda rng, size: (
        rng.standard_normal(size) / np.sqrt(rng.chisquare(df, (size[0], 1)) / df)
    )


def _shifted_group(rng, size):
    n, d = size
    return rng.standard_normal(size) + 3.5 / np.sqrt(d) * (rng.random((n, 1)) < 0.3)


def _clayton(rng, size):
    """Join normal columns by the Clayton copula with parameter 1, through a shared frailty."""
    frailty = rng.exponential(size=(size[0], 1))
    return stats.norm.ppf(1 / (1 + rng.exponential(size=size) / frailty))


MULTIVARIATE = {
    "Multivariate t(10)": multivariate_t(10),
    "Logistic columns": _of(stats.logistic),
    "Weibull(2) columns": _of(stats.weibull_min(2)),
    "Normal columns cut at ±1.6": _of(stats.truncnorm(-1.6, 1.6)),
    "30% shifted by 3.5": _shifted_group,
    "Clayton(1) copula": _clayton,
}

NOT_GAMMA = {
    "Lognormal(0.75)": _of(stats.lognorm(0.75)),
    "Weibull(2)": _of(stats.weibull_min(2)),
    "Inverse Gaussian(1)": _of(stats.invgauss(1)),
    "Log-logistic(5)": _of(stats.fisk(5)),
    "Gompertz(1)": _of(stats.gompertz(1)),
    "Lomax(5)": _of(stats.lomax(5)),
}

NOT_EXPONENTIAL = {
    "Lognormal(1.1)": _of(stats.lognorm(1.1)),
    "Weibull(1.2)": _of(stats.weibull_min(1.2)),
    "Inverse Gaussian(2)": _of(stats.invgauss(2)),
    "Gamma(0.8)": _of(stats.gamma(0.8)),
    "Gompertz(2)": _of(stats.gompertz(2)),
    "Lomax(6)": _of(stats.lomax(6)),
}
