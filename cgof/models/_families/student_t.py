"""Student's t family."""

import math
from typing import Any

import numpy as np
from scipy.special import stdtrit

from cgof._arrays import Array, HostArray, Params, clip, namespace, or_else
from cgof._arrays.backend import special
from cgof._arrays.summaries import median, robust_spread
from cgof.models._derived import below_one, uniforms
from cgof.models._families.built_in import POSITIVE, BuiltIn
from cgof.models._parts import elementwise, from_column
from cgof.models._tails import Tails, beta_tails, tail

_LEAST_DF, _MOST_DF = 0.1, 1000.0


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
    A fit keeps `df` between 0.1 and 1000, so it converges on normal data too.
    """

    noise = staticmethod(uniforms)

    def __init__(self, df: Any = None, loc: Any = None, scale: Any = None) -> None:
        super().__init__(
            {"df": df, "loc": loc, "scale": scale}, {"df": POSITIVE, "scale": POSITIVE}
        )

    @elementwise
    def log_density(self, params: Params, x: Array) -> Array:
        xp, df, scale = namespace(x), params["df"], params["scale"]
        constant = special("gammaln", (df + 1) / 2) - special("gammaln", df / 2)
        constant = constant - xp.log(math.pi * df) / 2 - xp.log(scale)
        return constant - (df + 1) / 2 * xp.log1p(((x - params["loc"]) / scale) ** 2 / df)

    @elementwise
    def score(self, params: Params, x: Array) -> Array:
        df, u = params["df"], (x - params["loc"]) / params["scale"]
        return -(df + 1) / params["scale"] * u / (df + u * u)

    @elementwise
    def simulate(self, params: Params, noise: Array) -> Array:
        return params["loc"] + params["scale"] * special("stdtrit", params["df"], below_one(noise))

    @tail
    def log_cdf(self, params: Params, x: Array) -> Array:
        return _log_cdf(params["df"], (x - params["loc"]) / params["scale"])

    @tail
    def log_sf(self, params: Params, x: Array) -> Array:
        return _log_cdf(params["df"], (params["loc"] - x) / params["scale"])

    @from_column
    def init(self, x: Array) -> Params:
        loc = self._given("loc", median(x))
        # The quartile overflows as df goes to zero.
        quartile = stdtrit(max(float(self.fixed.get("df", 5.0)), _LEAST_DF), 0.75)
        return {"df": 5.0, "loc": loc, "scale": robust_spread(x - loc) * float(0.6745 / quartile)}

    def _limits(self, start: Params, n: int) -> Params:
        # A spike on one observation, or on many that tie, has an unbounded likelihood.
        least_df = max(_LEAST_DF, 2 / (n - 1))
        return {"df": (least_df, _MOST_DF), "scale": (1e-6 * start["scale"], None)}

    def _draw(self, params: Params, rng: np.random.Generator, shape: Any) -> HostArray:
        return np.asarray(params["loc"] + params["scale"] * rng.standard_t(params["df"], shape))


def _log_cdf(df: Array, u: Array) -> Array:
    xp = namespace(u)
    # The square has no slope at zero, where the CDF is a line.
    central = xp.abs(u) < 1e-6
    square = clip(or_else(~central, u, 1.0), -1e18, 1e18) ** 2
    both = beta_tails(df / 2, 0.5 + 0 * df, df / (df + square), square / (df + square)).lower
    height = special("gammaln", (df + 1) / 2) - special("gammaln", df / 2)
    line = xp.log(0.5 + or_else(central, u, 0.0) * xp.exp(height) / xp.sqrt(math.pi * df))
    return xp.where(central, line, Tails.of(both - math.log(2), u > 0).lower)
