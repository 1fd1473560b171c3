"""Models of a series as a user would write them, true series, and misfits of an AR(1)."""

import numpy as np
from scipy.signal import lfilter
from scipy.special import expit, ndtr

import cgof

BURN_IN = 300


def filtered(noise, ar=(), ma=()):
    return lfilter([1, *ma], [1, *np.negative(ar)], noise)[BURN_IN:]


def arma(n, ar=(), ma=(), noise=np.random.Generator.standard_normal):
    return lambda rng: filtered(noise(rng, n + BURN_IN), ar, ma)


def sample_ar1(params, rng, n):
    noise = params["scale"] * rng.normal(size=n)
    noise[0] /= np.sqrt(1 - params["phi"] ** 2)
    return params["mean"] + lfilter([1], [1, -params["phi"]], noise)


def estimate_ar1(x, centre=np.mean):
    y = x - centre(x)
    phi = y[1:] @ y[:-1] / (y @ y)
    return {"mean": centre(x), "phi": phi, "scale": np.sqrt(y.var() * (1 - phi**2))}


def residuals_ar1(params, x):
    return x[1:] - params["mean"] - params["phi"] * (x[:-1] - params["mean"])


def sample_markov(params, rng, n):
    """Each step keeps the state, or else draws it afresh."""
    is_fresh = rng.random(n) >= params["keep"]
    last_fresh = np.maximum.accumulate(np.where(is_fresh, np.arange(n), 0))
    return (rng.random(n) < params["share"])[last_fresh].astype(int)


def estimate_markov(x):
    return {"share": x.mean(), "keep": max(estimate_ar1(x)["phi"], 0.0)}


def sample_hidden(params, rng, n):
    return rng.normal(params["means"][sample_markov(params, rng, n)], params["scale"])


def estimate_hidden(x):
    """Fit the mixture by EM, and the chain by the first autocovariance."""
    upper, centre, variance = 1.0 * (x > np.median(x)), x.mean(), x.var()
    for _ in range(12):
        share = upper.mean()
        high = upper @ x / upper.sum()
        low = (centre - share * high) / (1 - share)
        between = share * (1 - share) * (high - low) ** 2
        slope = (high - low) / (variance - between)
        upper = expit(slope * (x - (high + low) / 2) + np.log(share / (1 - share)))
    keep = np.clip((x[1:] - centre) @ (x[:-1] - centre) / len(x) / between, 0, 0.98)
    scale = np.sqrt(variance - between)
    return {"means": np.array([low, high]), "scale": scale, "share": share, "keep": keep}


def sample_counts(params, rng, n):
    """Poisson counts whose normal scores follow an AR(1)."""
    scores = sample_ar1({**params, "mean": 0, "scale": np.sqrt(1 - params["phi"] ** 2)}, rng, n)
    chances = np.cumprod([np.exp(-params["rate"]), *params["rate"] / np.arange(1, 40)])
    return np.searchsorted(np.cumsum(chances), ndtr(scores))


def sample_pair(params, rng, n):
    first, second = (sample_ar1(params[name], rng, n) for name in ("first", "second"))
    return np.column_stack([first, second])


AR1 = {"mean": 1.0, "phi": 0.6, "scale": 2.0}
WITH_RESIDUALS = cgof.Process(sample=sample_ar1, estimate=estimate_ar1, residuals=residuals_ar1)
WITHOUT_RESIDUALS = cgof.Process(sample=sample_ar1, estimate=estimate_ar1)
PROCESSES = {
    "AR(1), with residuals": (WITH_RESIDUALS, AR1),
    "AR(1), without": (WITHOUT_RESIDUALS, AR1),
    "two hidden states": (
        cgof.Process(sample=sample_hidden, estimate=estimate_hidden),
        {"means": np.array([0.0, 3.0]), "scale": 1.0, "share": 0.4, "keep": 0.8},
    ),
    "AR(1), centred on the median": (
        cgof.Process(sample=sample_ar1, estimate=lambda x: estimate_ar1(x, np.median)),
        AR1 | {"phi": 0.2},
    ),
    "zeros and ones": (
        cgof.Process(sample=sample_markov, estimate=estimate_markov),
        {"share": 0.3, "keep": 0.5},
    ),
    "counts": (
        cgof.Process(
            sample=sample_counts,
            estimate=lambda x: {"rate": x.mean(), "phi": estimate_ar1(x)["phi"]},
        ),
        {"rate": 2.0, "phi": 0.4},
    ),
    "two columns": (
        cgof.Process(
            sample=sample_pair,
            estimate=lambda x: {"first": estimate_ar1(x[:, 0]), "second": estimate_ar1(x[:, 1])},
        ),
        {"first": AR1, "second": AR1 | {"phi": -0.3}},
    ),
}
