"""Any family of one variable, with extra zeros."""

import math
from dataclasses import replace
from typing import Any

import numpy as np

from cgof._arrays import Array, HostArray, Params, clip, like, namespace, or_else
from cgof.models import _arguments as arguments
from cgof.models._adapters.as_model import as_distribution
from cgof.models._derived import below_one, uniforms
from cgof.models._families.built_in import SHARE
from cgof.models._families.wrapper import Wrapper
from cgof.models._integrated_tails import normalised_logs
from cgof.models._model import Model
from cgof.models._parts import formula, from_data
from cgof.models._quadrature import simulate_by_quantiles
from cgof.models._record import Requirements
from cgof.models._support import Support
from cgof.models._tails import Tails

_LEAST_SHARE = 1e-6


class ZeroInflated(Wrapper):
    """A family with extra zeros: among counts, or as the dry days beside amounts of rain.

    The parameters are those of `family`, and ``"zero"``. For a hurdle model, in which all zeros
    are extra, use ``ZeroInflated(Truncated(family, low=1))``.

    Parameters
    ----------
    family : Model or scipy.stats family
        A family of one variable, with a density or a score.
    zero : float, optional
        The share of extra zeros. It is held fixed if given, and else estimated.

    Notes
    -----
    At zero, `log_density` is the logarithm of a probability, also for a continuous `family`.

    Examples
    --------
    >>> from cgof import models
    >>> models.ZeroInflated(models.Gamma(), zero=0.4)
    ZeroInflated(Gamma(), zero=0.4)
    """

    noise = staticmethod(uniforms)
    _own_names = ("zero",)
    _secant_width = 0.25

    def __init__(self, family: Any, zero: Any = None) -> None:
        family = as_distribution(family)
        if "zero" in family.bounds | family.fixed | (
            family.init if isinstance(family.init, dict) else {}
        ):
            raise ValueError(f"{family.name} has a parameter 'zero' already. Use it, or rename it.")
        fixed = {} if zero is None else arguments.numbers({"zero": zero}, "ZeroInflated")
        if fixed and not (fixed["zero"].ndim == 0 and 0 <= fixed["zero"] < 1):
            raise ValueError(f"zero is a share, from 0 to below 1, and cannot be {zero!r:.80}.")
        self._atoms = () if family.discrete else (0.0,)
        ends = Support(min(family._support.low.min(), 0), max(family._support.high.max(), 0))
        super().__init__(family, ends, {"zero": SHARE}, fixed)
        self.normalized = True

    def __repr__(self) -> str:
        held = f", zero={self.fixed['zero']}" if "zero" in self.fixed else ""
        return f"ZeroInflated({self._wrapped!r}{held})"

    @formula
    def log_density(self, params: Params, x: Array) -> Array:
        xp, (base, others), (extra, rest) = namespace(x), self._base(params, x), _log_shares(params)
        own = base._support.contains(x) & ((x != 0) | self.discrete)
        middle = base._support.middle.item()
        inside = or_else(own, x, math.floor(middle) if self.discrete else middle)
        logs = or_else(own[..., 0], rest + normalised_logs(base, others, inside), -math.inf)
        return xp.where(x[..., 0] == 0, _log_sum(extra, logs), logs)

    @formula
    def log_cdf(self, params: Params, x: Array) -> Array:
        return self._tails(params, x).lower

    @formula
    def log_sf(self, params: Params, x: Array) -> Array:
        return self._tails(params, x).upper

    @formula
    def simulate(self, params: Params, noise: Array) -> Array:
        (base, others), zero = self._base(params, noise), params["zero"][..., None, None]
        levels = below_one(clip((noise - zero) / (1 - zero), 1e-30))
        inverts = base.noise is uniforms
        draws = (
            base.simulate(others, levels)
            if inverts
            else simulate_by_quantiles(base, others, levels)
        )
        return or_else(~(noise <= zero), namespace(noise).reshape(draws, levels.shape), 0.0)

    @from_data
    def init(self, x: Array) -> Params:
        zeros = namespace(x).sum(like(x[..., 0] == 0, x), axis=-1)
        return self._base_start(x) | {"zero": (zeros + 0.5) / (x.shape[-2] + 1)}

    def _tails(self, params: Params, x: Array) -> Tails:
        xp, (base, others), (extra, rest) = namespace(x), self._base(params, x), _log_shares(params)
        lower, upper = rest + base.log_cdf(others, x), rest + base.log_sf(others, x)
        # The tail that lacks the zeros is exact, and the other has at least their share.
        before = x[..., 0] < 0
        lower, upper = (
            xp.where(before, lower, _log_sum(extra, lower)),
            xp.where(before, _log_sum(extra, upper), upper),
        )
        return Tails(
            or_else(upper != -math.inf, lower, 0.0), or_else(lower != -math.inf, upper, 0.0)
        )

    def _data_for_wrapped(self, x: Array) -> Array:
        """Repeat the other values in place of the zeros, so that the shape stays."""
        if self._by_row:
            return x
        xp, is_zero = namespace(x), like(x == 0, x)
        ordered = xp.take_along_axis(x, xp.argsort(is_zero, axis=-2, stable=True), axis=-2)
        count = clip(xp.sum(1 - is_zero, axis=-2, keepdims=True), 1.0)
        places = like(np.arange(x.shape[-2])[:, None], x) % count
        return xp.take_along_axis(ordered, xp.astype(places, xp.argsort(count).dtype), axis=-2)

    def _for_data(self, x: HostArray) -> Model:
        if isinstance(x, np.ndarray):
            others, needs = x[x != 0], self._wrapped._requirements(1)
            least = needs.min_rows if needs.spread else 1
            if len(np.unique(others)) < least:
                raise ValueError(
                    f"{self.name} needs at least {least} different values besides zero, and the "
                    f"data has {len(np.unique(others))}. Supply more observations."
                )
            if (outside := others[~self._wrapped._support.contains(others)]).size:
                raise ValueError(
                    f"The value {outside[0]:g} is not zero, and is outside the support of "
                    f"{self._wrapped.name}. Correct it, or choose a family that allows it."
                )
        return self

    def _requirements(self, d: int) -> Requirements:
        needs = super()._requirements(d)
        return replace(needs, possible=(*needs.possible, 0.0))

    def _limits(self, start: Params, n: int) -> Params:
        return super()._limits(start, n) | {"zero": (_LEAST_SHARE, 1 - _LEAST_SHARE)}

    def _draw(self, params: Params, rng: np.random.Generator, shape: Any) -> HostArray:
        others = {name: value for name, value in params.items() if name != "zero"}
        draws = np.reshape(self._wrapped._draw(others, rng, shape), shape)
        return np.where(rng.random(shape) < params["zero"], 0.0, draws)


def _log_shares(params: Params) -> tuple[Array, Array]:
    zero = params["zero"][..., None]
    return namespace(zero).log(zero), namespace(zero).log1p(-zero)


def _log_sum(share: Array, logs: Array) -> Array:
    xp, none = namespace(logs), logs == -math.inf
    return xp.where(none, share, xp.logaddexp(share, or_else(~none, logs, 0.0)))
