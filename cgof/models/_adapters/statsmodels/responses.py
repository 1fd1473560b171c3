"""The whole numbers behind a response and its weights, without which a fit has no likelihood."""

from typing import Any

import numpy as np

from cgof._arrays import HostArray
from cgof.models._adapters.statsmodels.refusals import refusal

_MOST_REPEATED_ROWS = 2_000_000


def is_whole(values: HostArray) -> bool:
    return bool(np.allclose(values, np.round(values), rtol=2e-7, atol=1e-6))


def as_successes(result: Any, weights: HostArray) -> tuple[HostArray, HostArray]:
    """Return the successes and the trials."""
    shares, trials = np.asarray(result.model.endog, dtype=float), weights
    if type(result.model).__name__ == "GLM":
        if (weights != 1).any() and ((result.model.n_trials != 1).any() or is_whole(shares)):
            raise refusal(
                result,
                "its var_weights can be read only as the numbers of trials behind proportions, "
                "and the response is not such. If they count equal rows, pass them as freq_weights",
            )
        trials = weights * result.model.n_trials
    if not (is_whole(trials) and is_whole(shares * trials) and trials.min() >= 1):
        raise refusal(
            result,
            "its response is fractional, and not a whole number of successes in one or more "
            "trials, so the binomial is only a quasi-likelihood. Fit a binomial GLM to two "
            "columns, successes and failures. For true fractions, use BetaModel",
        )
    return np.round(shares * trials), np.round(trials)


def as_counts(result: Any, weights: Any = 1) -> HostArray:
    y = np.asarray(result.model.endog, dtype=float)
    if np.any(weights != 1):
        raise _not_rates(result, "it is not a Poisson model")
    if not is_whole(y) or y.min() < 0:
        raise refusal(
            result,
            "its response is fractional or negative, and not counts, so the fit is only a "
            "quasi-likelihood. For rates, fit the counts with exposure=; for amounts, a Gamma GLM",
        )
    return np.round(y)


def counts_behind(result: Any, exposure: HostArray) -> HostArray:
    """Return the counts of a Poisson model of rates, whose weights are their exposures."""
    rates = np.asarray(result.model.endog, dtype=float)
    counts = rates * exposure
    if not (is_whole(counts) and counts.min() >= 0 and exposure.min() > 0):
        raise _not_rates(result, "the response times its weight is not a whole count in every row")
    if is_whole(rates) and is_whole(exposure):
        raise _not_rates(result, "the response is counts already")
    counts = np.round(counts)
    if (unit := np.gcd.reduce(counts.astype(np.int64))) > 1 and np.count_nonzero(counts) > 20:
        raise _not_rates(result, f"the counts would all be multiples of {unit}, as in other units")
    return counts


def _not_rates(result: Any, reason: str) -> ValueError:
    return refusal(
        result,
        "weights such as var_weights can be read only as the exposures behind Poisson rates, and "
        f"{reason}. Fit the counts with exposure=, and repeat rows of counts with freq_weights",
    )


def as_repeats(result: Any, weights: HostArray) -> HostArray | None:
    """Return how many observations each row stands for, unless that is always one."""
    if (weights == 1).all():
        return None
    if (weights != np.round(weights)).any() or weights.min() < 0:
        raise refusal(
            result,
            "its freq_weights are not whole numbers, so they do not count independent "
            "observations. The test has no allowance for survey weights: fit without them",
        )
    if weights.sum() > _MOST_REPEATED_ROWS:
        raise refusal(
            result,
            f"its freq_weights stand for {weights.sum():,.0f} rows, and the limit is "
            f"{_MOST_REPEATED_ROWS:,}. Add up the counts of equal rows, as trials or an exposure",
        )
    return weights.astype(int)
