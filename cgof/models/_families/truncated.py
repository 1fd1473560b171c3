"""Any family of one variable, cut to an interval."""

import math
from dataclasses import replace
from typing import Any

import numpy as np

from cgof._arrays import (
    Array,
    HostArray,
    Params,
    namespace,
    or_else,
)
from cgof.models import _arguments as arguments
from cgof.models._adapters.as_model import as_distribution
from cgof.models._derived import has_only_cdf, uniforms
from cgof.models._families.wrapper import Wrapper
from cgof.models._parts import formula, from_data, visible
from cgof.models._quadrature import simulate_by_quantiles
from cgof.models._record import ModelRecord, Requirements
from cgof.models._sampling import quantiles_by_bisection
from cgof.models._support import Support
from cgof.models._tails import Tails, beyond_support, log_between

_ROUNDS = 12
"""The times that a draw outside the interval is made again, before the CDF is inverted."""


class Truncated(Wrapper):
    """A family of which only the values from `low` to `high` are seen, both included.

    The rest leave no trace in the data. Values that are known to lie beyond a limit are censored
    instead: see `Intervals`. The parameters are those of `family`.

    Parameters
    ----------
    family : Model or scipy.stats family
        A family of one variable, with a density or a score.
    low, high : float, optional
        The known limits. Give one or both.

    Examples
    --------
    >>> from cgof import models
    >>> models.Truncated(models.Poisson(), low=1)
    Truncated(Poisson(), low=1)
    """

    noise = staticmethod(uniforms)

    def __init__(self, family: Any, low: Any = None, high: Any = None) -> None:
        family, limits = as_distribution(family), arguments.interval((low, high), "(low, high)")
        if not limits.bounded or limits.low.ndim:
            raise ValueError("Truncated needs one number for low, for high, or for each.")
        if family._atoms:
            raise ValueError(
                f"{family.name} cannot be truncated. Truncate the family within it, as in "
                "ZeroInflated(Truncated(family, ...))."
            )
        self.low, self.high = low, high
        ends = [
            max(limits.low, family._support.low.max()),
            min(limits.high, family._support.high.min()),
        ]
        ends = [np.ceil(ends[0]), np.floor(ends[1])] if family.discrete else ends
        if not ends[0] < ends[1]:
            raise ValueError(
                f"{family.name} has at most one value with low={low} and high={high}. Widen them."
            )
        if family.log_density is None and not has_only_cdf(family):
            self.log_density = None
        super().__init__(family, Support(*ends), {}, {})

    def __repr__(self) -> str:
        limits = {"low": self.low, "high": self.high}
        given = "".join(f", {name}={end}" for name, end in limits.items() if end is not None)
        return f"Truncated({self._wrapped!r}{given})"

    @formula
    def log_density(self, params: Params, x: Array) -> Array:
        base, params = self._base(params, x)
        logs = base.log_density(params, x)
        if self.normalized:
            logs = logs - log_between(*self._at_ends(base, params, x))
        outside = (x < self._support.low.item()) | (x > self._support.high.item())
        return or_else(~outside[..., 0], logs, -math.inf)

    @formula
    def score(self, params: Params, x: Array) -> Array:
        base, params = self._base(params, x)
        return base.score(params, x)

    @formula
    def log_cdf(self, params: Params, x: Array) -> Array:
        return beyond_support(self, "log_cdf", lambda x: self._tails(params, x).lower, x[..., 0])

    @formula
    def log_sf(self, params: Params, x: Array) -> Array:
        return beyond_support(self, "log_sf", lambda x: self._tails(params, x).upper, x[..., 0])

    @formula
    def simulate(self, params: Params, noise: Array) -> Array:
        return simulate_by_quantiles(self, params, noise)

    simulate.on_grid = True

    @from_data
    def init(self, x: Array) -> Params:
        return self._base_start(x)

    def _inherit(self, family: ModelRecord) -> None:
        super()._inherit(family)
        vars(self).pop("score", None)
        if family.score is None:
            self.score = None
        self._secant_width = 0.25 if family.discrete else None

    def _requirements(self, d: int) -> Requirements:
        needs, ends = super()._requirements(d), self._wrapped._support
        cuts = [
            e.item() for e in (self._support.low, self._support.high) if ends.low < e < ends.high
        ]
        return replace(needs, possible=(*needs.possible, *cuts))

    def _at_ends(self, base: Any, params: Params, x: Array) -> tuple[Tails, Tails]:
        """Return the wrapped model's tails just below the interval, and at its top."""
        xp, rows = namespace(x), x if self._by_row else x[..., :1, :]

        def at(end: float) -> Tails:
            points = xp.full_like(rows, end)
            if math.isinf(end):
                none, whole = (xp.full_like(rows[..., 0], log) for log in (-math.inf, 0.0))
                return Tails(none, whole) if end < 0 else Tails(whole, none)
            return Tails(base.log_cdf(params, points), base.log_sf(params, points))

        return at(self._support.low.item() - self.discrete), at(self._support.high.item())

    def _tails(self, params: Params, x: Array) -> Tails:
        xp, points = namespace(x), x[..., None]
        base, params = self._base(params, points)
        low, high = self._at_ends(base, params, points)
        here = Tails(base.log_cdf(params, points), base.log_sf(params, points))
        lower, upper = log_between(low, here), log_between(here, high)
        return Tails.of(xp.minimum(lower, upper) - log_between(low, high), upper < lower)

    def _draw(self, params: Params, rng: np.random.Generator, shape: Any) -> HostArray:
        def draw() -> HostArray:
            return np.asarray(self._wrapped._draw(params, rng, shape), float).reshape(shape)

        draws = draw()
        for _ in range(_ROUNDS):
            outside = ~self._support.contains(draws)
            if not 0.002 < outside.mean() < 0.9:
                break
            draws = np.where(outside, draw(), draws)
        if (outside := ~self._support.contains(draws)).any():
            shapes = getattr(self, "_shapes", {})
            members = {
                name: np.broadcast_to(value, shape)[outside]
                if np.ndim(value) and (name in self._by_row or not shapes.get(name))
                else value
                for name, value in visible(params).items()
            }
            draws[outside] = quantiles_by_bisection(self, members, uniforms(rng, outside.sum()))
        return draws
