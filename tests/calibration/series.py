"""Models of a series as a user would write them, true series, and misfits of an AR(1)."""

import numpy as np
from scipy import stats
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

ARIMA = cgof.models.ARIMA
AIRLINE_MA = np.convolve([1, -0.4], [1, *[0] * 11, -0.6])[1:]


def airline(n):
    differences = np.convolve([1, -1], [1, *[0] * 11, -1])
    return lambda rng: lfilter([1], differences, arma(n, ma=AIRLINE_MA)(rng))


def line(n):
    return lambda rng: np.linspace(0, 5, n) + arma(n, [0.6])(rng)


ARIMAS = {
    "AR(1)": (ARIMA((1, 0, 0)), lambda n: arma(n, [0.6])),
    "ARMA(1, 1)": (ARIMA((1, 0, 1)), lambda n: arma(n, [0.6], [0.4])),
    "airline": (ARIMA((0, 1, 1), seasonal_order=(0, 1, 1, 12)), airline),
    "a line with AR errors": (ARIMA((1, 0, 0), trend="ct"), line),
}
HARD_ARIMAS = {
    "near a unit root": (ARIMA((1, 0, 0)), arma(100, [0.98])),
    "nearly cancelling roots": (ARIMA((1, 0, 1)), arma(100, [0.6], [-0.5])),
}

N = 200
TIMES = np.arange(-BURN_IN, N).clip(0) / N


def nonlinear(step):
    def draw(rng):
        x = [0.0]
        for noise in rng.normal(size=N + BURN_IN).tolist():
            x.append(step(x[-1]) + noise)
        return np.array(x[-N:])

    return draw


def garch(alpha, beta):
    def noise(rng, size):
        variance, found = 1.0, [0.0]
        for z in rng.normal(size=size).tolist():
            variance = 1 - alpha - beta + alpha * found[-1] ** 2 + beta * variance
            found.append(z * variance**0.5)
        return found[1:]

    return noise


def ar1(noise=np.random.Generator.standard_normal, plus=0.0, phi=0.5):
    return lambda rng: arma(N, [phi], noise=noise)(rng) + (plus + 0 * TIMES)[BURN_IN:]


def with_season(period, coefficient, phi=0.5):
    return arma(N, -np.convolve([1, -phi], [1, *[0] * (period - 1), -coefficient])[1:])


def scaled(spread):
    return lambda rng, size: spread * rng.normal(size=size)


# Each misfit of an AR(1) comes with the words that name it.
TUNED_ON = {
    "lag 3": (arma(N, [0.3, 0, 0.22]), "correlated at lag"),
    "a season of 7": (with_season(7, 0.25, 0.3), "correlated at lag 7"),
    "ARCH": (ar1(garch(0.3, 0), phi=0.3), "volatility"),
    "a bend": (nonlinear(lambda x: 0.35 * abs(x) + 0.2 * x), "nonlinear"),
    "a trend": (ar1(plus=1.5 * TIMES, phi=0.3), "mean of the residuals shifts"),
    "a step in spread": (ar1(scaled(1 + 0.5 * (TIMES > 0.6))), "changes over time"),
    "a falling spread": (ar1(scaled(np.exp(-0.55 * TIMES))), "changes over time"),
    "a few wide values": (
        ar1(lambda rng, n: rng.normal(size=n) * (1 + 1.5 * (rng.random(n) < 0.05))),
        "heavier tails",
    ),
    "log-normal noise": (ar1(lambda rng, n: rng.lognormal(0, 0.2, n)), "skewed"),
    "Laplace noise": (ar1(lambda rng, n: rng.laplace(size=n)), "heavier tails"),
}
MISFITS = {
    "lag 2": (arma(N, [0.5, -0.25]), "correlated at lag [12]\\b"),
    "a moving average": (arma(N, [0.5], [0.4]), "correlated at lag [12]\\b"),
    "a season of 4": (with_season(4, 0.25), "correlated at lag 4"),
    "a season of 12": (with_season(12, 0.28), "correlated at lag 12"),
    "GARCH": (ar1(garch(0.2, 0.7)), "volatility"),
    "a threshold": (nonlinear(lambda x: (0.7 if x > 0 else -0.1) * x), "nonlinear"),
    "a shift": (ar1(plus=1.3 * (TIMES > 0.4)), "mean of the residuals shifts"),
    "a growing spread": (ar1(scaled(1 + 0.8 * TIMES)), "changes over time"),
    "gamma noise": (ar1(lambda rng, n: rng.gamma(10, size=n)), "skewed"),
    "t(6) noise": (ar1(lambda rng, n: rng.standard_t(6, n)), "heavier tails"),
}


def classical_checks(residuals):
    """Ljung-Box at 12 lags on residuals and on squares, Jarque-Bera, first against last third."""
    from statsmodels.stats.diagnostic import acorr_ljungbox
    from statsmodels.tsa.stattools import breakvar_heteroskedasticity_test

    return [
        acorr_ljungbox(residuals, [12], model_df=1).lb_pvalue.item(),
        acorr_ljungbox(residuals**2, [12]).lb_pvalue.item(),
        stats.jarque_bera(residuals).pvalue,
        breakvar_heteroskedasticity_test(residuals)[1],
    ]
