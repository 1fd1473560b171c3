"""The standard form of a SciPy family, with `loc` 0 and `scale` 1, for many members at once.

Shapes broadcast against the points, and are usually `(..., 1)` against `(..., n)`.
"""

from types import SimpleNamespace
from typing import Any

import numpy as np

from cgof._arrays import HostArray, Params
from cgof.models._adapters.scipy.internals import ScipyFamily, has_own, shape_names, unchecked
from cgof.models._integrated_tails import integrated_tails
from cgof.models._quadrature import simulate_by_quantiles
from cgof.models._support import Support
from cgof.models._tails import log_complement

_CDF_BY_INTEGRAL = ("genhyperbolic", "geninvgauss", "norminvgauss")
"""Families whose own CDF takes one numerical integral for each point."""


class Standard:
    def __init__(
        self, family: ScipyFamily, known_as: str, members: Params, infinite: Params
    ) -> None:
        """`members` holds a column of valid values for each shape that is not `infinite`."""
        self.family, self.known_as, self.infinite = family, known_as, infinite
        self.names = [name for name in shape_names(family) if name not in infinite]
        self.discrete = hasattr(family, "logpmf")
        self._density = "logpmf" if self.discrete else "logpdf"
        ends = [np.unique(end) for end in self.ends(self.shapes(members))]
        self._common = Support(*(end.item() if end.size == 1 else None for end in ends))
        self._has_cdf = has_own(family, "cdf") and known_as not in _CDF_BY_INTEGRAL
        self._trusted: dict[str, bool] = {}
        self._examples = self.shapes({name: values[:3] for name, values in members.items()})

    def shapes(self, params: Params) -> Params:
        values = params | self.infinite
        return {name: np.asarray(values[name]) for name in shape_names(self.family)}

    def ends(self, shapes: Params) -> tuple[Any, Any]:
        """Return the ends of the support, which are NaN for shapes that make no member."""
        if self.known_as == "pearson3":  # SciPy reports the whole line.
            skew = shapes["skew"]
            edge = -2 / (skew + 1e-300)
            return np.where(skew > 0, edge, -np.inf), np.where(skew < 0, edge, np.inf)
        return self.family.support(**shapes)  # type: ignore[no-any-return]

    def log_density(self, shapes: Params, u: HostArray) -> HostArray:
        low, high = self.ends(shapes)
        inside = (u >= low) & (u <= high) & (u == np.floor(u) if self.discrete else True)
        logs = self._call(self._density, u, shapes, inside, low)
        return logs if inside.all() else np.where(inside, logs, _nothing(low, u))

    def log_tail(self, shapes: Params, u: HostArray, upper: bool) -> HostArray:
        """Return log P(U > u) if `upper`, and else log P(U ≤ u)."""
        (low, high), u = self.ends(shapes), np.floor(u) if self.discrete else u
        after_low = u >= low if self.discrete else u > low
        inside, (own, other) = after_low & (u < high), ("sf", "cdf") if upper else ("cdf", "sf")
        if not self._has_cdf:
            logs = np.full(inside.shape, np.nan)
        elif has_own(self.family, f"log{own}"):
            logs = self._call(f"log{own}", u, shapes, inside, low)
        elif has_own(self.family, own):
            logs = _log(self._call(own, u, shapes, inside, low))
        else:
            logs = log_complement(_log(self._call(other, u, shapes, inside, low)))
        # A formula may also overflow at extreme shapes, where the density still holds.
        if (missing := np.isnan(logs) & inside).any():
            safe = np.where(inside, u, self._middle(low, high))
            integrated = integrated_tails(self._as_model(self._common), shapes, safe)[upper]
            logs = np.where(missing, integrated, logs)
        nothing = _nothing(low, u)
        beyond = np.where(((u >= high) != upper) & ~np.isnan(nothing), 0.0, nothing)
        return np.where(inside, logs, beyond)

    @np.errstate(all="ignore")
    def quantiles(self, shapes: Params, levels: HostArray) -> HostArray:
        shapes = self.shapes(shapes)
        if has_own(self.family, "ppf") and self._has_cdf:
            return np.asarray(self.family.ppf(levels, **shapes), dtype=float)
        # SciPy would solve one equation for each value.
        levels, *columns = np.broadcast_arrays(levels, *shapes.values())
        quantiles = np.full(levels.shape, np.nan)
        for index in np.ndindex(levels.shape[:-1]):
            member = {name: column[index][0] for name, column in zip(shapes, columns, strict=True)}
            low, high = self.ends(member)
            if low < high:
                model = self._as_model(Support(low, high))
                quantiles[index] = simulate_by_quantiles(model, member, levels[index][:, None])[
                    :, 0
                ]
        return quantiles

    def _as_model(self, support: Support) -> Any:
        return SimpleNamespace(
            log_density=lambda shapes, x: self.log_density(shapes, x[..., 0]),
            discrete=self.discrete,
            _support=support,
            _precision=0.0,
        )

    def _middle(self, low: Any, high: Any) -> HostArray:
        """Return a point inside each support."""
        step = np.minimum(1.0, (high - low) / 2)
        middle = np.where(low > -np.inf, low + step, np.where(high < np.inf, high - step, 0.5))
        return np.floor(middle) if self.discrete else middle

    def _call(
        self, method: str, u: HostArray, shapes: Params, inside: HostArray, low: Any
    ) -> HostArray:
        """Evaluate one of SciPy's methods. Only the values `inside` the support count."""
        if self._trusts(method) and not np.isnan(low).any():
            safe = u if inside.all() else np.where(inside, u, self._middle(*self.ends(shapes)))
            safe = np.broadcast_to(safe, inside.shape)
            if (values := unchecked(self.family, method, safe, shapes)) is not None:
                return values
        return self._checked(method, u, shapes)

    def _checked(self, method: str, u: HostArray, shapes: Params) -> HostArray:
        u, *columns = np.broadcast_arrays(u, *shapes.values())
        # The stable laws take only one axis.
        return np.reshape(getattr(self.family, method)(*map(np.ravel, (u, *columns))), u.shape)

    def _trusts(self, method: str) -> bool:
        """Tell whether a formula answers for several members at once as its public method does."""
        if method not in self._trusted:
            low, high = self.ends(self._examples)
            u = self._middle(low, high) - (
                0 if self.discrete else np.minimum(1, high - low) * np.array([0, 0.1, 0.2, 0.3])
            )
            u = np.array(np.broadcast_to(u, (max([1, *map(np.size, self._examples.values())]), 4)))
            found = unchecked(self.family, method, u, self._examples)
            self._trusted[method] = found is not None and np.allclose(
                found, self._checked(method, u, self._examples), rtol=1e-9, equal_nan=True
            )
        return self._trusted[method]


def _log(probabilities: HostArray) -> HostArray:
    """Forgive a value that is just outside 0 to 1. One that is far outside has overflowed."""
    return np.where(abs(probabilities - 0.5) < 0.501, np.log(np.clip(probabilities, 0, 1)), np.nan)


def _nothing(low: Any, u: HostArray) -> HostArray:
    """Return the logarithm of zero, or NaN where there is no member or no point."""
    return np.where(np.isnan(low) | np.isnan(u), np.nan, -np.inf)
