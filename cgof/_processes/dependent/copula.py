"""A Gaussian copula: each row keeps its own distribution, and its normal score is correlated.

The residuals understate that hidden correlation: a little because they were fitted, and a lot if
they are of counts. So it is found by indirect inference (Gourieroux, Monfort and Renault 1993): it
is moved until the residuals of a few pilot replicates are as correlated as the data's.
"""

from collections.abc import Callable, Iterator
from dataclasses import dataclass

import numpy as np

from cgof._arrays import HostArray
from cgof._data.dependence import Runs
from cgof._data.neighbours import excess_resemblance
from cgof._processes.dependent.correlations import Autoregression, Exchangeable
from cgof.models._sampling import Streams

_PILOTS = 24
"""Their mean errs by a fifth of the data's own standard error."""
_MOST_ROUNDS, _SETTLED = 10, 0.2
_CHECKED_ROWS = 4000
"""More would show departures that are too slight to matter."""
_UNLIKE = 3.5
"""The standard errors by which the data must pass the pilots, in what the copula leaves."""


@dataclass(frozen=True)
class Copula:
    correlation: Autoregression | Exchangeable
    t: HostArray
    errors: HostArray
    """The standard errors of `t`."""
    is_adequate: bool
    """Whether its replicates have all the dependence that the data shows."""

    def scores(self, streams: Streams) -> Iterator[HostArray]:
        """Each data set has its own `t`, to allow for the estimate's error as Student's t does."""
        order = self.correlation.runs.order
        for rng in (rng for rng, count in streams for _ in range(count)):
            z, t = np.empty(len(order)), rng.normal(self.t, self.errors)
            z[order] = self.correlation.correlated(t, rng.standard_normal((1, len(order))))[0]
            yield z


def fit_copula(
    runs: Runs,
    residuals: HostArray,
    residuals_from: Callable[[HostArray], HostArray],
    information: float,
    rng: np.random.Generator,
) -> Copula:
    """`residuals_from` maps `(k, n)` hidden scores to residuals like the data's, `(1, n)`.

    `information` is the share of a score's variance that a residual keeps: 1 for exact values.
    """
    correlation = Autoregression(runs) if runs.serial else Exchangeable(runs)
    observed, back = residuals[:, runs.order], np.argsort(runs.order)
    (target,) = correlation.estimate(observed)
    # A residual's t rises with the hidden one at a slope between `information` and 1.
    noise, slope = rng.standard_normal((_PILOTS, len(back))), (1 + information) / 2
    t = target[: correlation.n_terms(target)]
    for _ in range(_MOST_ROUNDS):
        pilots = residuals_from(correlation.correlated(t, noise)[:, back])[:, runs.order]
        estimates, before = correlation.estimate(pilots), np.pad(t, (0, len(target) - len(t)))
        after, errors = before + (target - estimates.mean(axis=0)) / slope, estimates.std(axis=0)
        t = after[: correlation.n_terms(after * slope)]
        if np.all((np.abs(after - before) * slope <= _SETTLED * errors)[: len(t)]):
            break

    left = correlation.whitened(target[: len(t)], np.vstack([observed, pilots]))
    own, others = np.hsplit(excess_resemblance(left[:, :_CHECKED_ROWS].T), [1])
    is_adequate = np.all(own[:, 0] <= others.mean(axis=1) + _UNLIKE * others.std(axis=1))
    return Copula(correlation, t, errors[: len(t)] / slope, bool(is_adequate))
