"""The parts that a model lacks, derived from those that it has, in one way for all models."""

import copy
import math
from collections.abc import Callable
from functools import partial
from typing import Any, NamedTuple

import numpy as np

from cgof._arrays import (
    Array,
    HostArray,
    Params,
    clip,
    epsilon,
    identity,
    join,
    like,
    namespace,
    or_else,
)
from cgof._arrays.backend import backend_of
from cgof._arrays.summaries import median, robust_spread
from cgof._arrays.tiles import cache_tiles
from cgof.models._integrated_tails import integrated_tails
from cgof.models._parts import batched
from cgof.models._quadrature import hints_in, simulate_by_quantiles
from cgof.models._record import ModelRecord
from cgof.models._support import Support
from cgof.models._tails import Tails, beyond_support, log_between, log_complement

TAILS = ("log_cdf", "log_sf")
_CLEARANCE = 64
"""The rounding steps by which differences keep away from an end of the support."""
_STACKED = 2**15


class Stencil(NamedTuple):
    """The steps of differences in x, for a backend that has no exact derivatives."""

    centre: Array
    spread: Array
    step: float
    """As a share of the data's spread on the real line."""
    precision: float

    @classmethod
    def of(cls, x: Array, model: ModelRecord, precision: float) -> "Stencil":
        z = model._support.box.to_real_line(model._support.clip(x))
        centre = median(z, -2)
        # A score from differences is differenced again, and wider steps leave it less noise.
        step = precision ** (1 / 3 if model.score else 1 / 4)
        return cls(centre, robust_spread(z - centre, -2), step, precision)

    def around(self, x: Array, support: Support) -> tuple[Array, Array]:
        """Return the points at which to differentiate, and the steps there."""
        xp, x = namespace(x), support.clip(x, self.precision, _CLEARANCE)
        distance = xp.abs(support.to_real_line(x) - like(self.centre, x))
        steps = self.step * xp.maximum(distance, like(self.spread, x)) * support.stretch(x)
        return x, xp.maximum(steps, 2 * self.precision * xp.abs(x))


def with_derived_parts(model: ModelRecord, stencil: Stencil | None, dimension: int) -> Any:
    """Complete a copy of a model whose parts are batched. Autodiff needs no `stencil`."""
    if has_only_cdf(model):
        model, source = copy.copy(model), model
        model.log_density = batched(partial(_slope_of_cdf, source))
        model.normalized, model._smooth_density = True, False
    whole = copy.copy(model)
    whole._stencil = stencil
    if not offers_score(model):
        whole.score = None
    elif model.score is None:
        whole.score = batched(partial(_score_of_density, model, stencil))

    has_density = model.log_density is not None or model.score is not None
    if model.simulate is None and model._sample is not None:
        whole.simulate, whole.noise = model._sample, seeds
    elif model.simulate is None and has_density and dimension == 1 and offers_cdf(model):
        whole.simulate, whole.noise = batched(partial(simulate_by_quantiles, model)), uniforms
    for name in TAILS:
        setattr(whole, name, _whole_tail(model, name) if dimension == 1 else None)
    return whole


def _whole_tail(model: ModelRecord, name: str) -> Any:
    """Return `log_cdf` or `log_sf` as a part that takes any x, if the model can have it."""
    if model._wrapped is not None or getattr(getattr(model, name), "takes_any_x", False):
        return getattr(model, name)
    return batched(partial(_tail, model, name)) if offers_cdf(model) else None


def _tail(model: ModelRecord, name: str, params: Params, x: Array) -> Array:
    def inside(x: Array) -> Array:
        if (own := getattr(model, name)) is not None:
            return own(params, x[..., None])
        if (other := model.log_cdf or model.log_sf) is not None:
            return log_complement(other(params, x[..., None]))
        tails = integrated_tails(model, params, x)
        if model._atoms:  # There is one, at the lower end, where `log_density` gives its mass.
            xp = namespace(x)
            share = model.log_density(params, xp.full_like(x[..., :1, None], model._atoms[0]))
            rest = log_complement(share)
            tails = Tails(xp.logaddexp(share, rest + tails.lower), rest + tails.upper)
        return tails[TAILS.index(name)]

    return beyond_support(model, name, inside, x[..., 0])


def _slope_of_cdf(model: ModelRecord, params: Params, x: Array) -> Array:
    """Return the log density at `(..., n, 1)` points, from the mass of a short interval at each."""
    xp, support = namespace(x), model._support

    def tails(x: Array) -> Tails:
        return Tails(*(_tail(model, name, params, x) for name in TAILS))

    if model.discrete:
        return log_between(tails(x - 1), tails(x))
    z, precision = support.to_real_line(support.clip(x)), precision_of(model, x)
    hints = support.to_real_line(support.clip(xp.reshape(hints_in(model, params, x), (-1,))))
    reach = xp.abs(z - hints[hints.shape[0] // 2]) + (hints[-9] - hints[8])
    for _ in range(2):
        step = xp.maximum(precision ** (1 / 3) * reach, 4 * precision * xp.abs(z))
        low, high = support.from_real_line(z - step), support.from_real_line(z + step)
        below, above = tails(low), tails(high)
        mass = log_between(below, above)
        # The model may be far narrower than the hints: this is the length over which it changes.
        own = 2 * step * xp.exp(xp.minimum(above.lower, below.upper) - mass)[..., None]
        reach = xp.where(own < reach, own, reach)
    resolved = xp.exp(mass) > 10 * float(xp.finfo(x.dtype).smallest_normal)
    return or_else(resolved, mass - xp.log(high - low)[..., 0], -xp.inf)


def has_only_cdf(model: ModelRecord) -> bool:
    return not (model.log_density or model.score) and offers_cdf(model)


def offers_score(model: ModelRecord) -> bool:
    """Tell whether a model has a score, or can derive one, for which the Stein identity holds."""
    smooth = model._smooth_density and not (
        model.discrete or model._atoms or any(model._moving_ends)
    )
    return bool(smooth and (model.score or model.log_density))


def offers_cdf(model: ModelRecord) -> bool:
    """Tell whether a model of one variable has `log_cdf` and `log_sf` once it is prepared."""
    parts = model.log_cdf or model.log_sf or model.log_density or model.score
    return bool(parts) and model._support.kind == "box"


def inside_support(model: ModelRecord, x: HostArray) -> HostArray:
    """Move the values of a continuous model off the ends of its support, except for its atoms."""
    return x if model.discrete else np.where(np.isin(x, model._atoms), x, model._support.clip(x))


def uniforms(rng: np.random.Generator, n: Any) -> HostArray:
    """Draw levels for an inverse CDF, which may be infinite at zero."""
    return np.maximum(rng.random(n), 2.0**-54)


def below_one(levels: Array) -> Array:
    """Undo the rounding of a level up to one, which single precision can cause."""
    return clip(levels, None, 1 - epsilon(levels) / 2)


def seeds(rng: np.random.Generator, n: int) -> HostArray:
    """Draw the noise of a black box: one seed, repeated for as many rows as it must make."""
    return np.full(n, rng.integers(2**53))


def is_by_quadrature(simulate: Any) -> bool:
    return getattr(simulate, "func", None) is simulate_by_quantiles


def differences_for_score(model: ModelRecord) -> bool:
    return getattr(model.score, "func", None) is _score_of_density and model._stencil is not None


def integrates_for_tails(model: ModelRecord) -> bool:
    """Tell whether the CDF of a prepared model, or of one within it, comes from quadrature."""
    if model._wrapped is not None:
        return integrates_for_tails(model._wrapped)
    if getattr(model.log_cdf, "func", None) is not _tail:
        return False
    source = model.log_cdf.args[0]
    return source.log_cdf is None and source.log_sf is None


def statistic_slopes(model: ModelRecord, origin: Params, x: Array) -> Array:
    """Return the gradients of the sufficient statistics on the real line, `(batch, p, n, d)`."""
    xp, support = namespace(x), model._support
    x, steps = (x, None) if model._stencil is None else model._stencil.around(x, support.box)

    def statistics(x: Array) -> Array:
        return model._statistics(origin, support.project(x))

    slopes = xp.permute_dims(backend_of(x).jacobian(statistics, x, steps)[1], (1, 3, 2, 0))
    return support.pull_back(x[:, None, ...], slopes)


def _score_of_density(
    model: ModelRecord, stencil: Stencil | None, params: Params, x: Array
) -> Array:
    """Differentiate the log density. `x` must have every batch axis of the parameters."""
    box = model._support.box

    def log_density(x: Array) -> Array:
        return model.log_density(params, model._support.project(x))

    if stencil is None:
        return _gradient_in_slices(log_density, x)
    inside, steps = stencil.around(x, box)
    scores = differences_in_x(log_density, inside, steps)
    if not box.bounded:
        return scores
    # On the real line the score levels off towards an end, so the nearest value serves.
    return scores * box.stretch(inside) / box.stretch(x)


def _gradient_in_slices(log_density: Callable[[Array], Array], x: Array) -> Array:
    """Autograd keeps all of a network's activations, which may be kilobytes for each number."""
    tiles = cache_tiles(x.shape[-2], -(-math.prod(x.shape) // _STACKED), x)
    return join([backend_of(x).gradient(log_density, x[..., rows, :], None) for rows in tiles], -2)


def differences_in_x(log_density: Callable[[Array], Array], x: Array, steps: Array) -> Array:
    """Return central differences at `(..., n, d)` points.

    Both sides go into one call, since an unnormalised density may take its constant from the rows
    that it gets. So do as many axes as are cheap to hold, since a user's function may be slow.
    """
    xp, (*leading, n, d) = namespace(x), x.shape
    size, slopes = max(1, _STACKED // (math.prod(x.shape))), []
    for first in range(0, d, size):
        axes = identity(d, x)[first : min(first + size, d), None, :]
        ahead, behind = (x[..., None, :, :] + s[..., None, :, :] * axes for s in (steps, -steps))
        both = xp.reshape(xp.concat([ahead, behind], axis=-3), (*leading, -1, d))
        logs = xp.reshape(log_density(both), (*leading, 2, -1, n))
        widths = xp.sum(ahead - behind, axis=-1)  # as rounded, which matters far from zero
        slopes.append((logs[..., 0, :, :] - logs[..., 1, :, :]) / widths)
    return join(slopes, -2).mT


def precision_of(model: ModelRecord, x: Array) -> float:
    return max(epsilon(x), float(model._precision))
