"""Student's t family."""

import math
from typing import Any

import numpy as np
from scipy.special import betaln, digamma, stdtr, stdtrit, zeta

from cgof._arrays import Array, HostArray, Params, namespace
from cgof._backend import special
from cgof.models._batches import median, robust_spread
from cgof.models._built_in import POSITIVE, BuiltIn
from cgof.models._newton import columns, maximise
from cgof.models._univariate import Univariate, Values, quantile_slope

_DF_RANGE = (0.1, 1000.0)

_LEAST_SCALE = 1e-6
"""As a share of the data's spread. With many ties the likelihood has no other maximum."""

_NORMAL_QUARTILE = 0.6745


class _BoundStudentT(Univariate):
    def _guess(self, x: HostArray) -> Values:
        loc = self.fixed["loc"] if "loc" in self.fixed else median(x)
        df = self.fixed.get("df", 5.0)
        # The quartile overflows as df goes to zero.
        quartile = stdtrit(max(df, _DF_RANGE[0]), 0.75)
        return df, loc, robust_spread(x - loc) * _NORMAL_QUARTILE / quartile

    def _maximum_likelihood(self, x: HostArray) -> Values:
        df, centre, spread = self._guess(x)
        scale: Any = self.fixed.get("scale", spread)
        unit = np.maximum(spread, scale)
        u = ((x - centre) / unit)[..., 0]
        # Below 1/(n − 1), a spike on one observation has unbounded likelihood.
        least_df = max(_DF_RANGE[0], 2 / (x.shape[1] - 1))
        log_df, shift, log_scale = maximise(
            lambda point, rows: _log_likelihood(point, u[rows]),
            columns(len(x), np.log(df), 0.0, np.log(scale / unit)),
            free=np.array([name in self.free for name in self.origin]),
            low=[math.log(least_df), -np.inf, math.log(_LEAST_SCALE)],
            high=[math.log(_DF_RANGE[1]), np.inf, np.inf],
        ).T[..., None, None]
        return np.exp(log_df), centre + unit * shift, unit * np.exp(log_scale)

    def _score(self, values: Values, z: HostArray) -> HostArray:
        df, loc, scale = values
        u = (z - loc) / scale
        scores = -(df + 1) / scale * u / (df + u**2)
        # A KSD fit can run to df = 0, where nothing can be drawn. NaN turns it back.
        return np.where(("df" in self.free) & (df < 0.99 * _DF_RANGE[0]), np.nan, scores)

    def _score_slopes(self, values: Values, z: HostArray) -> Values:
        df, loc, scale = values
        u = (z - loc) / scale
        common = 1 / (scale * (df + u**2) ** 2)
        return (
            df * u * (1 - u**2) * common,
            (df + 1) / scale * (df - u**2) * common,
            2 * df * (df + 1) * u * common,
        )

    def _simulate(self, values: Values, noise: HostArray) -> HostArray:
        df, loc, scale = values
        return np.asarray(loc + scale * stdtrit(df, noise))

    def _simulation_slope(self, name: str, values: Values, y: HostArray) -> HostArray | float:
        df, loc, scale = values
        if name != "df":
            return 1.0 if name == "loc" else y - loc
        # The lower tail keeps its precision, and symmetry gives the upper one.
        u = -abs(y - loc) / scale
        log_density = _log_constant(df) - (df + 1) / 2 * np.log1p(u**2 / df)
        slope = quantile_slope(lambda shape: stdtr(shape, u), df, log_density, 1e-4)
        return np.asarray(scale * np.sign(loc - y) * slope)


def _log_constant(df: HostArray) -> HostArray:
    return np.asarray(-betaln(df / 2, 0.5) - np.log(df) / 2)


def _log_likelihood(point: HostArray, x: HostArray) -> tuple[HostArray, HostArray, HostArray]:
    """Return the mean log density, and its derivatives in log df, loc and log scale."""
    df, scale, n = np.exp(point[:, 0]), np.exp(point[:, 2]), x.shape[1]
    u = (x - point[:, 1:2]) / scale[:, None]
    ratio = u**2 / df[:, None]
    logs = np.log1p(ratio).mean(axis=1)
    # Every derivative is a mean of products of the weight w = 1/(1 + u²/df), 1 − w and u.
    weight = 1 / (1 + ratio)
    rest, pulled = ratio * weight, u * weight
    mean_rest, mean_pulled = rest.mean(axis=1), pulled.mean(axis=1)
    mixed, pulled_twice = np.vecdot(rest, weight) / n, np.vecdot(pulled, weight) / n

    first = df / 2 * (digamma((df + 1) / 2) - digamma(df / 2) - logs)
    second = df**2 / 4 * (zeta(2, (df + 1) / 2) - zeta(2, df / 2))
    rate = (df + 1) / df / scale
    value = _log_constant(df) - point[:, 2] - (df + 1) / 2 * logs
    gradient = [
        first + ((df + 1) * mean_rest - 1) / 2,
        rate * mean_pulled,
        (df + 1) * mean_rest - 1,
    ]
    df_loc = mean_pulled / scale - rate * pulled_twice
    df_scale = df * mean_rest - (df + 1) * mixed
    loc_scale = -2 * rate * pulled_twice
    hessian = [
        [first + second + df * mean_rest - (df + 1) * mixed / 2, df_loc, df_scale],
        [df_loc, -rate / scale * (1 - mean_rest - 2 * mixed), loc_scale],
        [df_scale, loc_scale, -2 * (df + 1) * mixed],
    ]
    return value, np.array(gradient).T, np.array(hessian).T


class StudentT(BuiltIn):
    """Student's t distributions, shifted and scaled.

    Parameters
    ----------
    df : float, optional
        The degrees of freedom. A parameter given a value is held fixed; the others are estimated.
    loc : float, optional
        The centre.
    scale : float, optional
        The scale, which is not the standard deviation.

    Notes
    -----
    Maximum likelihood keeps `df` between 0.1 and 1000, so it converges on normal data too.
    """

    _bound = _BoundStudentT

    def __init__(self, df: Any = None, loc: Any = None, scale: Any = None) -> None:
        super().__init__(
            {"df": df, "loc": loc, "scale": scale}, {"df": POSITIVE, "scale": POSITIVE}
        )

    def _log_density(self, params: Params, x: Array) -> Array:
        xp, df, scale = namespace(x), params["df"], params["scale"]
        constant = special("gammaln", (df + 1) / 2) - special("gammaln", df / 2)
        constant = constant - xp.log(math.pi * df) / 2 - xp.log(scale)
        return constant - (df + 1) / 2 * xp.log1p(((x[:, 0] - params["loc"]) / scale) ** 2 / df)

    def _generate(self, params: Params, rng: np.random.Generator, n: int) -> HostArray:
        return np.asarray(params["loc"] + params["scale"] * rng.standard_t(params["df"], n))
