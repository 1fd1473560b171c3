"""The one solver. Every fit gives it a value, a gradient and a curvature: a `Geometry`."""

from collections.abc import Callable
from typing import Any, NamedTuple

import numpy as np

from cgof._arrays import Array, clip, dot, identity, like, namespace, or_else
from cgof._arrays.backend import at_full_precision, backend_of
from cgof._arrays.geometry import Geometry
from cgof._arrays.linear import solve_gram
from cgof._arrays.loops import for_rows, iterate
from cgof._arrays.trees import select

_FIRST_DAMPING = 1e-3
_LONGEST_LOG_STEP = 2.0
_SLOW_GAIN = 0.05


class StepRules(NamedTuple):
    """What the package's own fits know about their coordinates and their objective."""

    logarithmic: Any = None
    """Flags the coordinates that are logs or logits, in which a step should stay near 1."""
    limits: tuple[Array, Array] | None = None
    """The lowest and the highest θ."""
    scale: float | None = None
    """The size against which a gain is judged. The default is the distance itself."""
    distance: Callable[..., Array] | None = None
    """The distance alone, where tangents cost so much that a step is best tried without."""
    exact_curvature: bool = False
    """Whether Γ is as good as the true curvature, so that there is nothing to learn."""
    leaps: bool = False
    """Whether to take the last step unseen, where Newton's pace says that no other would follow."""


class _State(NamedTuple):
    theta: Array
    geometry: Geometry
    limits: tuple[Array, Array] | None
    damping: Array
    change: Array
    """The step to try next."""
    promised: Array
    """The gain that it should bring."""
    started: Array
    going: Array


@np.errstate(all="ignore")  # A trial step may overflow, and is then undone.
@at_full_precision
def gauss_newton(
    residual: Callable[..., Any],
    start: Array,
    *,
    steps: int = 30,
    ridge: float = 0.0,
    tolerance: float | None = None,
    args: tuple[Any, ...] = (),
    full_output: bool = False,
    _rules: StepRules = StepRules(),  # noqa: B008
) -> tuple[Array, ...]:
    """Minimise D(θ) + ridge·‖θ‖² by damped Gauss-Newton steps, θ ← θ − Γ⁻¹g.

    A step that does not help is undone and tried again shorter (Levenberg-Marquardt).

    Parameters
    ----------
    residual : callable
        ``residual(theta, *args)`` returns a residual with tangents, or its `Geometry`.
    start : array, shape (..., p)
        In unconstrained coordinates.
    steps : int, default 30
        The most steps to take.
    ridge : float, default 0
        The penalty.
    tolerance : float, optional
        Stop each fit when a step promises less than this share of D, and refine Γ by the BFGS
        formula where progress is slow. By default all the steps are taken, and then ``jax.grad``
        can pass through the loop.
    args : tuple of arrays, optional
        What differs among the fits of a `(batch, p)` start, along the first axis of each array.
        Fits that have stopped are then dropped from the work.
    full_output : bool, default False
        Whether to return `converged` too.

    Returns
    -------
    theta : array, shape (..., p)
    distance : array, shape (...)
        D(θ), without the penalty. It is NaN if the geometry at the start was not finite.
    converged : array, shape (...)
        With `full_output`: whether the fit stopped by reaching `tolerance`.
    """
    xp, rules = namespace(start), _rules

    def geometry_at(theta: Array, *args: Any) -> Geometry:
        found = residual(theta, *args)
        return found if isinstance(found, Geometry) else found.geometry()

    def step(state: _State, *args: Any) -> _State:
        moved = _within(state.theta + state.change, state.limits)
        before = penalised(state.geometry, state.theta, ridge).distance
        if rules.distance is None:
            trial = geometry_at(moved, *args)
        else:
            lower = rules.distance(moved, *args) + ridge * dot(moved, moved) < before
            trial = for_rows(lower | ~state.started, geometry_at, (moved, *args), state.geometry)
            moved = select(lower | ~state.started, moved, state.theta)

        gain = or_else(_finite(trial), before - penalised(trial, moved, ridge).distance, -xp.inf)
        theta, geometry = select((gain > 0) | ~state.started, (moved, trial), state[:2])
        scale = xp.abs(geometry.distance) if rules.scale is None else rules.scale
        if tolerance is not None and rules.distance is None and not rules.exact_curvature:
            slow = (gain < _SLOW_GAIN * scale) | (gain > 1.5 * state.promised)
            learnt, usable = _learn_curvature(state.geometry, trial, moved - state.theta)
            gram = select(slow & usable & state.started, learnt, geometry.gram)
            geometry = geometry._replace(gram=gram)

        damping = xp.where(state.started, _next_damping(state, gain), state.damping)
        here = _free_part(penalised(geometry, theta, ridge), theta, state.limits)
        change = _propose(here, damping, rules.logarithmic)
        promised = here.decrease(change)
        going = xp.isfinite(promised) & (scale != 0)
        if tolerance is not None:
            # A small gain that is growing marks the edge of a plateau, and not a minimum.
            growing = (promised > state.promised) & (promised > 1e-14 * scale)
            left = promised
            if rules.leaps:
                pace = promised / or_else(state.started & (gain > 0), state.promised, xp.nan)
                # A coefficient on its way to infinity gains at a steady pace, and may hide behind
                # the others' first steps.
                left = promised * or_else(pace < 0.1, clip(pace, 0.03), 1.0) ** 2
            going = going & (growing | (left > tolerance * scale))
        started = xp.ones_like(going)
        return _State(theta, geometry, state.limits, damping, change, promised, started, going)

    state = _first_state(start, rules.limits, 1e-9 if rules.exact_curvature else _FIRST_DAMPING)
    if tolerance is None:
        turns = like([0.0] * (steps + 1), start)
        state, _ = backend_of(start).scan(lambda s, _: (step(s, *args), None), state, turns)
    else:
        state = iterate(step, state, args, steps + 1)
    finite, theta = _finite(state.geometry), state.theta
    if rules.leaps:
        theta = select(finite & ~state.going, _within(theta + state.change, state.limits), theta)
    found = theta, or_else(finite, state.geometry.distance, xp.nan)
    return (*found, finite & ~state.going) if full_output else found


def penalised(geometry: Geometry, theta: Array, ridge: Any) -> Geometry:
    """Return the geometry of D(θ) + ridge·‖θ‖², where `ridge` broadcasts against `(..., 1)`."""
    if isinstance(ridge, float) and ridge == 0:
        return geometry
    pull = ridge * theta
    ridges = ridge * namespace(theta).ones_like(theta)
    return Geometry(
        geometry.distance + namespace(theta).sum(pull * theta, axis=-1),
        geometry.gradient + pull,
        geometry.gram + ridges[..., None] * identity(theta.shape[-1], theta),
    )


def masked(geometry: Geometry, free: Array) -> Geometry:
    """Hold the coordinates in which `free` is zero."""
    gram = geometry.gram * free[..., :, None] * free[..., None, :]
    return Geometry(geometry.distance, geometry.gradient * free, gram)


def _first_state(start: Array, limits: tuple[Array, Array] | None, damping: float) -> _State:
    """Begin with a step of zero, so that a compiled loop holds the objective only once."""
    xp = namespace(start)
    zeros = xp.zeros_like(start)
    zero = xp.sum(zeros, axis=-1)
    return _State(
        theta=start,
        geometry=Geometry(zero, zeros, zeros[..., :, None] + zeros[..., None, :]),
        limits=limits and (like(limits[0], start) + zeros, like(limits[1], start) + zeros),
        damping=zero + damping,
        change=zeros,
        promised=zero,
        started=zero != 0,
        going=zero == 0,
    )


def _finite(geometry: Geometry) -> Array:
    xp = namespace(geometry.distance)
    slopes = xp.sum(geometry.gradient, axis=-1) + xp.sum(geometry.gram, axis=(-2, -1))
    return xp.isfinite(geometry.distance + slopes)


def _within(theta: Array, limits: tuple[Array, Array] | None) -> Array:
    return theta if limits is None else clip(theta, *limits)


def _free_part(geometry: Geometry, theta: Array, limits: tuple[Array, Array] | None) -> Geometry:
    """Hold each coordinate that is pressed against a limit."""
    if limits is None:
        return geometry
    xp = namespace(theta)
    pressed = xp.where(geometry.gradient > 0, theta <= limits[0], theta >= limits[1])
    return masked(geometry, xp.astype(~pressed, theta.dtype))


def _propose(geometry: Geometry, damping: Array, logarithmic: Any) -> Array:
    """Return the step −(Γ + damping·diag Γ)⁻¹ g, shortened so that it flings no logarithm far."""
    _, gradient, gram = geometry
    xp = namespace(gradient)
    if logarithmic is not None:
        brake = like(logarithmic, gradient) / _LONGEST_LOG_STEP
        gram = gram + (xp.abs(gradient) * brake)[..., None] * identity(gram.shape[-1], gram)
    change = -solve_gram(gram, gradient[..., None, :], damping=damping[..., None, None])[..., 0, :]
    if logarithmic is None:
        return change
    return change / clip(xp.max(xp.abs(change) * brake, axis=-1, keepdims=True), 1.0)


def _next_damping(state: _State, gain: Array) -> Array:
    """Lengthen steps while they gain what was promised, and shorten them when they do not."""
    xp = namespace(gain)
    longer = xp.where(gain > 0.5 * state.promised, state.damping / 5, state.damping)
    return xp.where(gain > 0.2 * state.promised, longer, clip(4 * state.damping, 0.05, 1e20))


def _learn_curvature(before: Geometry, after: Geometry, change: Array) -> tuple[Array, Array]:
    """Correct Γ by what the last step met, and flag where that worked.

    Γ is the true curvature only if the residual is small; elsewhere plain steps creep or zigzag.
    This is the BFGS formula, with Powell's damping to keep Γ positive definite.
    """
    xp = namespace(change)
    met, assumed = after.gradient - before.gradient, dot(before.gram, change[..., None, :])
    curvature, expected = dot(met, change)[..., None], dot(assumed, change)[..., None]
    moved = expected[..., 0] > 0
    expected = or_else(expected > 0, expected, 1.0)  # NaN would spoil a gradient of the answer
    floored = xp.maximum(curvature, 0.2 * expected)
    share = 0.8 * expected / (expected - xp.minimum(curvature, 0.2 * expected))
    met = share * met + (1 - share) * assumed
    added = met[..., :, None] * (met / floored)[..., None, :]
    gram = before.gram + added - assumed[..., :, None] * (assumed / expected)[..., None, :]
    return gram, moved & xp.isfinite(xp.sum(gram, axis=(-2, -1)))
