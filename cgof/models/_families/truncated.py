"""Any family of one variable, cut to an interval."""

import math
from dataclasses import replace
from typing import Any, Self

import numpy as np

from cgof._arrays import Array, HostArray, Params, namespace, or_else
from cgof.models import _arguments as arguments
from cgof.models._adapters.as_model import as_distribution
from cgof.models._derived import below_one, has_only_cdf, uniforms
from cgof.models._families import row_limits
from cgof.models._families.wrapper import Wrapper
from cgof.models._model import Model
from cgof.models._parts import formula, from_data, visible
from cgof.models._quadrature import simulate_by_quantiles
from cgof.models._record import ModelRecord, Requirements
from cgof.models._sampling import quantiles_by_bisection
from cgof.models._support import Support
from cgof.models._tails import Tails, beyond_support, log_between, log_complement

_TRIES = (1, 2, 4, 16, 64, 256)
"""How often a draw outside its limits is made again, round by round, before the CDF is inverted."""
_MOST_TRIES = 2**20


class Truncated(Wrapper):
    """A family of which only the values from `low` to `high` are seen, both included.

    The rest leave no trace in the data. Values that are known to lie beyond a limit are censored
    instead: see `Intervals`. The parameters are those of `family`.

    Parameters
    ----------
    family : Model or scipy.stats family
        A family of one variable, with a density or a score.
    low, high : float or array of shape (n,), optional
        The known limits. Give one or both. Each may differ by row, as the age of entry to a study
        or the deductible of a policy does. Only `composite_test` and `compare` take such limits.

    Examples
    --------
    >>> from cgof import models
    >>> models.Truncated(models.Poisson(), low=1)
    Truncated(Poisson(), low=1)
    """

    noise = staticmethod(uniforms)

    def __init__(self, family: Any, low: Any = None, high: Any = None) -> None:
        family, limits = _truncatable(family), arguments.interval((low, high), "(low, high)")
        if not limits.bounded or limits.low.ndim:
            raise ValueError("Truncated needs a limit for low, for high, or for each.")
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
        super().__init__(family, Support(*ends), {}, {})

    def __new__(cls, family: Any = None, low: Any = None, high: Any = None) -> Self:
        differ = cls is Truncated and (np.ndim(low) or np.ndim(high))
        return super().__new__(_TruncatedByRow if differ else cls, family, low, high)  # type: ignore[arg-type, return-value]

    # Its defaults are only for copies, so the signature that shows is that of `__init__`.
    __new__.__wrapped__ = __init__  # type: ignore[attr-defined]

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
        low, high = self._limits_of(params, x[..., 0])
        return or_else(~((x[..., 0] < low) | (x[..., 0] > high)), logs, -math.inf)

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
        if family.log_density is None and not has_only_cdf(family):
            self.log_density = None
        self._secant_width = 0.25 if family.discrete else None

    def _requirements(self, d: int) -> Requirements:
        needs, ends = super()._requirements(d), self._wrapped._support
        cuts = [
            e.item() for e in (self._support.low, self._support.high) if ends.low < e < ends.high
        ]
        return replace(needs, possible=(*needs.possible, *cuts))

    def _limits_of(self, params: Params, x: Array) -> tuple[Any, Any]:
        return self._support.low.item(), self._support.high.item()

    def _at_ends(self, base: Any, params: Params, x: Array) -> tuple[Tails, Tails]:
        """Return the wrapped model's tails just below the interval, and at its top."""
        xp, rows = namespace(x), x if self._by_row else x[..., :1, :]

        def at(end: float) -> Tails:
            points = xp.full_like(rows, end)
            if math.isinf(end):
                none, whole = (xp.full_like(rows[..., 0], log) for log in (-math.inf, 0.0))
                return Tails(none, whole) if end < 0 else Tails(whole, none)
            if self.discrete and base.normalized and end == base._support.low.item():
                first = base.log_density(params, points)  # far cheaper than a tail
                return Tails(first, log_complement(first))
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
        shapes = getattr(self, "_shapes", {})

        def members(rows: HostArray) -> Params:
            return {
                name: np.broadcast_to(value, shape).flat[rows]
                if np.ndim(value) and (name in self._by_row or not shapes.get(name))
                else value
                for name, value in params.items()
                if name in self._by_row or name in visible(params)
            }

        def draw(own: Params, size: tuple[int, ...]) -> tuple[HostArray, HostArray]:
            x = np.asarray(self._wrapped._draw(own, rng, size), float).reshape(size)
            low, high = self._limits_of(own, x)
            return x, (low <= x) & (x <= high)

        draws, inside = draw(params, shape)
        rows = np.flatnonzero(~inside)
        for tries in _TRIES:
            if not 0 < tries * len(rows) <= _MOST_TRIES:
                break
            more, inside = draw(params | members(rows), (tries, len(rows)))
            draws.flat[rows] = more[inside.argmax(axis=0), np.arange(len(rows))]
            rows = rows[~inside.any(axis=0)]
        if len(rows):
            draws.flat[rows] = quantiles_by_bisection(self, members(rows), uniforms(rng, len(rows)))
        return draws


class _TruncatedByRow(Truncated):
    """Each row has limits of its own, within the support of the whole family."""

    def __init__(self, family: Any, low: Any = None, high: Any = None) -> None:
        family = _truncatable(family)
        self.low, self.high = low, high
        limits, self._own_inputs = row_limits.read_limits(low, high, family.discrete)
        self._sides = tuple(limits)
        Wrapper.__init__(self, family, family._support, {}, limits)
        self.name = f"Truncated({family.name})"

    def __repr__(self) -> str:
        sides = "".join(f", {name[1:]}=<by row>" for name in self._sides)
        return f"Truncated({self._wrapped!r}{sides})"

    @formula
    def simulate(self, params: Params, noise: Array) -> Array:
        base, params = self._base(params, noise)
        ends = self._at_ends(base, params, noise)
        x = row_limits.quantiles(base, params, ends, below_one(noise[..., 0]))
        xp, (low, high) = namespace(x), self._limits_of(params, x)
        return xp.minimum(xp.maximum(x, low + 0 * x), high + 0 * x)[..., None]

    def _inherit(self, family: ModelRecord) -> None:
        super()._inherit(family)
        self._by_row += self._sides
        self._row_inputs += self._own_inputs
        # No score sees the limits, and the rows have no common end for a fit to move.
        self.score, self._smooth_density, self._moving_ends = None, False, (False, False)

    def _limits_of(self, params: Params, x: Array) -> tuple[Any, Any]:
        low, high = row_limits.lined_up(params, x)
        return -math.inf if low is None else low, math.inf if high is None else high

    def _at_ends(self, base: Any, params: Params, x: Array) -> tuple[Tails, Tails]:
        low, high = row_limits.lined_up(params, x[..., 0])
        uncut = Tails(*(namespace(x).full_like(x[..., 0], log) for log in (-math.inf, 0.0)))
        return (
            uncut if low is None else row_limits.tails_at(base, params, low, -1),
            Tails(*uncut[::-1]) if high is None else row_limits.tails_at(base, params, high, 1),
        )

    def _tails(self, params: Params, x: Array) -> Tails:
        low, high = self._limits_of(params, x)
        below, above = x < low if self.discrete else x <= low, x >= high
        tails = super()._tails(params, x)
        return Tails(
            or_else(~above, or_else(~below, tails.lower, -math.inf), 0.0),
            or_else(~above, or_else(~below, tails.upper, 0.0), -math.inf),
        )

    def _complete(self, params: Any) -> Params:
        values = self._held() | arguments.numbers(params, "params")
        limits = {name: values.pop(name) for name in self._sides}
        return dict(self._wrapped._complete(values)) | limits


def _truncatable(given: Any) -> Model:
    if (family := as_distribution(given))._atoms:
        raise ValueError(
            f"{family.name} cannot be truncated. Truncate the family within it, as in "
            "ZeroInflated(Truncated(family, ...))."
        )
    return family
