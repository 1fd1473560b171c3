"""The binomial family of counts."""

import math
from typing import Any

import numpy as np

from cgof._arrays import Array, HostArray, Params, clip, epsilon, namespace, or_else
from cgof._arrays.backend import special
from cgof._arrays.summaries import mean
from cgof._data.alignment import read_by_row
from cgof.models import _arguments as arguments
from cgof.models._families.built_in import SHARE
from cgof.models._families.counts import Counts
from cgof.models._model import Model
from cgof.models._parts import elementwise, from_column
from cgof.models._tails import Tails, beta_tails

_EDGE = 1e-12
"""Keeps an estimate away from zero and one, whose logits are not finite."""


class Binomial(Counts):
    """The number of successes in `n` trials.

    Parameters
    ----------
    n : int or array of int
        The number of trials: one for all rows, or one for each.
    p : float, optional
        The probability of a success. It is held fixed if given, and else estimated.

    Notes
    -----
    Where `n` differs by row, the rows have no one distribution, and `mmd_test` does not apply.
    """

    def __init__(self, n: Any, p: Any = None) -> None:
        if np.ndim(n):
            n, given = read_by_row(n, "the n of Binomial")
            if np.ptp(n) != 0:
                self._by_row, self._row_inputs = ("n",), (given,)
            n[given.missing] = 0  # until `nan_policy` has dealt with those rows
        trials = _read_trials(n)
        support = (0.0, float(trials.max()))
        super().__init__({"n": trials, "p": p}, {"p": SHARE}, support=support, discrete=True)

    @elementwise
    def log_density(self, params: Params, x: Array) -> Array:
        xp, n, p = namespace(x), self._trials(params, x), params["p"]
        if self._support.high == 1 and not self._by_row:  # the inner loop of a logistic fit
            return xp.log(xp.abs((1 - x) - p)) + or_else(~(x > 1), 0 * x, -xp.inf)
        failures = clip(n - x, 0.0)
        ways = special("gammaln", n + 1) - special("gammaln", x + 1)
        logs = ways - special("gammaln", failures + 1) + x * xp.log(p) + failures * xp.log1p(-p)
        return or_else(~(x > n), logs, -xp.inf)

    @from_column
    def init(self, x: Array) -> Params:
        total = x.shape[-1] * float(self.fixed["n"].mean())
        return {"p": (namespace(x).sum(x, axis=-1, keepdims=True) + 0.5) / (total + 1)}

    @from_column
    def estimate(self, x: Array) -> Params:
        edge = max(_EDGE, epsilon(x))
        return {"p": clip(mean(x) / float(self.fixed["n"].mean()), edge, 1 - edge)}

    def _trials(self, params: Params, x: Array) -> Array:
        """Line `n` up with the rows of `x`, which are its last axis unless they are a batch."""
        if not self._by_row or x.shape[-1] == 1:
            return params["n"]
        self._check_rows(x.shape[-1], params["n"].shape[-2])
        return params["n"][..., 0]

    def _tails(self, params: Params, x: Array) -> Tails:
        n, p = self._trials(params, x), params["p"]
        failures = clip(n - x, 1.0)
        more, at_most = beta_tails(x + 1 + 0 * failures, failures, p, 1 - p)
        return Tails(or_else(~(x >= n), at_most, 0.0), or_else(~(x >= n), more, -math.inf))

    def _check_rows(self, rows: int, trials: int) -> None:
        if rows != trials:
            raise ValueError(
                f"Binomial has {trials} values of n, but there are {rows} rows. Give one for each."
            )

    def _shaped(self, params: Params, label: str) -> Params:
        others = {name: value for name, value in params.items() if name != "n"}
        return {"n": _read_trials(params["n"])} | super()._shaped(others, label)

    def _for_data(self, x: HostArray) -> Model:
        n = self.fixed["n"]
        if self._by_row and isinstance(x, np.ndarray):
            self._check_rows(len(x), len(n))
            if (rows := np.flatnonzero(x[:, 0] > n)).size:
                raise ValueError(
                    f"Row {rows[0]} has {x[rows[0], 0]:g} successes in {n[rows[0]]:g} trials. "
                    "Check that n is the number of trials, in the order of the data."
                )
        return super()._for_data(x)

    def _likely_counts(self, x: HostArray) -> tuple[float, float]:
        n = float(self.fixed["n"].max())
        means = [n * self.init(x)["p"], *np.quantile(x, [0.05, 0.95])]
        reach = 9 * math.sqrt(min(max(means), n / 4))
        return min(means) - reach, min(n, max(means) + reach)

    def _units(self, start: Params) -> Params:
        variance = float(self.fixed["n"].mean()) * start["p"] * (1 - start["p"])
        return {"p": clip(variance, 1.0) ** -0.5}

    def _draw(self, params: Params, rng: np.random.Generator, shape: Any) -> HostArray:
        n = np.asarray(params["n"]).astype(np.int64)
        if self._by_row and np.ndim(shape) and shape[-1] != 1 and n.shape[-1] != 1:
            self._check_rows(shape[-1], n.shape[-1])
        if np.all(n == 1):
            return (rng.random(shape) < params["p"]).astype(np.int64)
        return rng.binomial(n, params["p"], shape)


def _read_trials(n: Any) -> HostArray:
    """Return one number, or a vector if they differ."""
    trials = arguments.numbers({"n": n}, "Binomial")["n"]
    trials = trials[:, 0] if trials.shape[1:] == (1,) else trials
    if trials.ndim > 1 or np.any(trials % 1) or np.any(trials < 0) or not np.any(trials):
        raise ValueError(
            f"Binomial has n={n!r:.80}, but n must be the number of trials: a positive integer, "
            "or a vector with one for each row."
        )
    return np.asarray(trials.flat[0]) if np.ptp(trials) == 0 else trials
