"""Each kind of data, from a right model or a wrong one, with the true gap of whatever is fitted."""

import numpy as np
from scipy import special, stats

import cgof
from cgof import models

N = 200
LEVELS = np.linspace(0.0005, 0.9995, 400)


def lifetimes(is_right):
    return stats.expon(scale=2) if is_right else stats.weibull_min(1.6, scale=2)


def column(record, places=None):
    """`places` gives the points of the data at which the gap counts. The default is all."""

    def draw(rng, is_right):
        truth = lifetimes(is_right)
        data = record(rng, truth.rvs(N, random_state=rng))

        def true_gap(result):
            points = truth.ppf(LEVELS) if places is None else places(data)
            return np.abs(truth.cdf(points) - stats.expon.cdf(points, **result.params)).max()

        return data, models.Exponential(), true_gap

    return draw


def right_censored(times, limits):
    return cgof.Intervals(np.minimum(times, limits), np.where(times <= limits, times, np.inf))


def left_censored(times, limits):
    return cgof.Intervals(np.where(times > limits, times, -np.inf), np.maximum(times, limits))


def binned(rng, times):
    edges = np.array([0, 0.5, 1, 2, 3, 5, np.inf])
    places = np.searchsorted(edges, times)
    return cgof.Intervals(edges[places - 1], edges[places])


def inspected(rng, times):
    visits = np.cumsum(rng.uniform(0.3, 1.2, size=(N, 6)), axis=1)
    edges = np.column_stack([np.zeros(N), visits, np.full(N, np.inf)])
    places = (edges < times[:, None]).sum(axis=1)
    return cgof.Intervals(edges[range(N), places - 1], edges[range(N), places], visits=visits)


def counts(rng, is_right):
    truth, values = stats.poisson(3) if is_right else stats.nbinom(3, 0.5), np.arange(40)

    def true_gap(result):
        return np.abs(truth.cdf(values) - stats.poisson.cdf(values, result.params["mu"])).max()

    return truth.rvs(N, random_state=rng), models.Poisson(), true_gap


def with_zeros(rng, is_right):
    truth = lifetimes(is_right)

    def true_gap(result):
        zero, points = result.params["zero"], np.append(0, truth.ppf(LEVELS))
        fit = zero + (1 - zero) * stats.expon.cdf(points, scale=result.params["scale"])
        return np.abs(0.3 + 0.7 * truth.cdf(points) - fit).max()

    data = truth.rvs(N, random_state=rng) * (rng.random(N) > 0.3)
    return data, models.ZeroInflated(models.Exponential()), true_gap


def simulator(rng, is_right):
    data, _, true_gap = column(lambda rng, times: times)(rng, is_right)
    model = cgof.Model(
        init={"scale": 1.0},
        sample=lambda params, rng, n: rng.exponential(params["scale"], n),
        estimate=lambda x: {"scale": x.mean()},
    )
    return data, model, true_gap


def three_columns(rng, is_right):
    truths = [stats.norm(), stats.norm(3, 2), stats.norm() if is_right else stats.gamma(3)]

    def true_gap(result):
        fits = zip(truths, result.params["mean"], np.diag(result.params["cov"]) ** 0.5, strict=True)
        return max(np.abs(stats.norm.cdf(t.ppf(LEVELS), *fit) - LEVELS).max() for t, *fit in fits)

    data = np.column_stack([truth.rvs(N, random_state=rng) for truth in truths])
    return data, models.MultivariateNormal(), true_gap


def continuous_regression(record):
    def draw(rng, is_right):
        x, noise = rng.normal(size=(N, 3)), stats.norm() if is_right else stats.gumbel_r()
        means = x.sum(axis=1) / 2

        def true_gap(result):
            fitted = result.params["loc"][0] + x @ result.params["loc"][1:]
            points = fitted + result.params["scale"] * special.ndtri(LEVELS[::4, None])
            return np.abs(noise.cdf(points - means).mean(axis=1) - LEVELS[::4]).max()

        y = record(rng, means + noise.rvs(N, random_state=rng))
        return y, models.Regression(models.Normal(), loc=x), true_gap

    return draw


def count_regression(family, parameter, member, wrong):
    """The true CDF of the scores spreads each possible count over its fitted interval."""

    def draw(rng, is_right):
        x, values = rng.normal(size=(N, 3)), np.arange(25 if parameter == "mu" else 2)[:, None]
        truth = (member if is_right else wrong)(x.sum(axis=1) / 3)

        def true_gap(result):
            fit = member(result.params[parameter][0] + x @ result.params[parameter][1:])
            low, width = fit.cdf(values - 1), np.maximum(fit.pmf(values), 1e-12)
            below = np.clip((LEVELS[::8, None, None] - low) / width, 0, 1)
            return np.abs((below * truth.pmf(values)).sum(axis=1).mean(axis=1) - LEVELS[::8]).max()

        return truth.rvs(random_state=rng), models.Regression(family, **{parameter: x}), true_gap

    return draw


KINDS = {
    "exact": column(lambda rng, times: times),
    "rounded": column(
        lambda rng, times: np.round(2 * times) / 2, lambda _: np.arange(0.25, 20, 0.5)
    ),
    "binned": column(binned, lambda _: np.array([0.5, 1, 2, 3, 5])),
    "censored at one limit": column(
        lambda rng, times: right_censored(times, 3.0), lambda _: np.linspace(0, 3, 200)
    ),
    "censored at random": column(lambda rng, times: right_censored(times, rng.exponential(4, N))),
    "censored on the left": column(lambda rng, times: left_censored(times, rng.uniform(0, 1.5, N))),
    "inspected": column(inspected),
    "counts": counts,
    "with zeros": with_zeros,
    "simulator": simulator,
    "three columns": three_columns,
    "linear regression": continuous_regression(lambda rng, y: y),
    "censored regression": continuous_regression(
        lambda rng, y: right_censored(y, rng.normal(1.5, 1, N))
    ),
    "Poisson regression": count_regression(
        models.Poisson(),
        "mu",
        lambda e: stats.poisson(np.exp(e)),
        lambda e: stats.nbinom(1.5, 1.5 / (1.5 + np.exp(e))),
    ),
    "logistic regression": count_regression(
        models.Binomial(1),
        "p",
        lambda e: stats.bernoulli(special.expit(e)),
        lambda e: stats.bernoulli(special.expit(2 * e**2 + 2 * e - 1)),
    ),
}
