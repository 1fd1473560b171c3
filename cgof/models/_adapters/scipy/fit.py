"""Maximum likelihood for a SciPy family, on a batch of data sets.

Where a free parameter moves an end of the support, the likelihood can grow without limit as that
end nears an observation. The extreme observation there counts as censored: it contributes its
tail probability in place of its density, which keeps the end away from the data. The GEV and the
generalised Pareto have a customary estimate, which is kept for the shapes at which it is regular.
"""

import copy

import numpy as np

from cgof._arrays import HostArray, Params
from cgof._arrays.gauss_newton import StepRules, gauss_newton
from cgof._arrays.geometry import Geometry
from cgof._arrays.linear import solve_gram
from cgof._arrays.simplex_search import simplex_search
from cgof.models._adapters.scipy.parameters import KINKED
from cgof.models._adapters.scipy.steps import (
    DifferenceSteps,
    Fittable,
    gap_coordinates,
    logarithmic_steps,
)
from cgof.models._families.gamma import Gamma
from cgof.models._families.log_normal import LogNormal
from cgof.models._families.weibull import Weibull
from cgof.models._likelihood import likelihood_geometry

_CLOSED_FORM = ("expon", "laplace", "uniform")
"""Families whose own `fit` is a formula."""

_BUILT_IN = {"gamma": Gamma, "lognorm": LogNormal, "weibull_min": Weibull}
"""With `loc` given, these are built-in families with the same parameters and a faster fit."""

_REGULAR = {"genextreme": ((True, True), -1.0, 0.5), "genpareto": ((False, True), -0.5, np.inf)}
"""The ends at which the plain likelihood is regular, and the range of `c` in which it is."""

_STEPS = 100
_WIDTH = 1e-6
"""Of a forward difference. It must not carry an end of the support past an observation."""
_GAIN = 1e-5
"""The gain in twice the log likelihood that is not worth another step."""

_CLIMBS = 6
_FEW_ROWS = 1000
_CLEAR_GAIN = 0.01
"""The gain in log likelihood for which a later climb replaces the first."""

_THINNED = 32
"""The order statistics by which starting points are compared."""

_AT_ONCE = 40
_TILE = 2**16


@np.errstate(all="ignore")
def fit(model: Fittable, x: HostArray) -> HostArray:
    """Return `theta` for each row of `(batch, n)` data. No row depends on another."""
    if model.coordinates.size == 0:
        return np.zeros((len(x), 0))
    if model.known_as in _CLOSED_FORM:
        return np.stack([_by_formula(model, row) for row in x])
    if model.known_as in _BUILT_IN and "loc" in model.fixed:
        return _by_built_in(model, x)
    if model.known_as not in _REGULAR:
        return _by_tiles(model, x)
    usual, careful = copy.copy(model), copy.copy(model)
    usual._regular_ends, careful._regular_ends = _REGULAR[model.known_as][0], (False, False)
    theta = _by_tiles(usual, x)
    irregular = ~_is_regular(model, model.coordinates.to_params(theta) | model.fixed)
    if (rows := np.broadcast_to(irregular, len(x))).any():
        theta[rows] = _by_tiles(careful, x[rows])
    return theta


def regular_ends(model: Fittable, params: Params) -> tuple[bool, bool]:
    """Flag the ends at which members near this one need no observation to be censored."""
    is_regular = model.known_as in _REGULAR and _is_regular(model, params)
    return _REGULAR[model.known_as][0] if is_regular else (False, False)


def _is_regular(model: Fittable, params: Params) -> HostArray:
    _, low, high = _REGULAR[model.known_as]
    return np.asarray((low < params["c"]) & (params["c"] < high))


def _by_tiles(model: Fittable, x: HostArray) -> HostArray:
    size = max(1, _TILE // x.shape[1])
    tiles = (np.sort(x[first : first + size], axis=1) for first in range(0, len(x), size))
    return np.concat([_by_search(model, tile) for tile in tiles])


def _by_formula(model: Fittable, x: HostArray) -> HostArray:
    try:
        loc, scale = model.family.fit(x, **{f"f{k}": v for k, v in model.fixed.items()})
    except ValueError:
        return np.full(model.coordinates.size, np.nan)
    # Rounding must not push the largest observation out of a uniform distribution.
    return model.coordinates.to_theta({"loc": loc, "scale": scale * (1 + 1e-14) or np.nan})


def _by_built_in(model: Fittable, x: HostArray) -> HostArray:
    fixed = {name: value for name, value in model.fixed.items() if name != "loc"}
    params = _BUILT_IN[model.known_as](**fixed).estimate(x[..., None] - model.fixed["loc"])
    return np.asarray(model.coordinates.to_theta(params))


def _by_search(model: Fittable, x: HostArray) -> HostArray:
    n_shapes = sum(name not in model.fixed for name in model.standard.names)
    starts = _starts(model, x, max(1, 10 * n_shapes))
    if n_shapes and (lost := np.isinf(_loss(model, starts[0], x))).any():
        starts[:, lost] = _starts(model, x[lost], None)[: len(starts)]
    if len(x) > 1 or x.shape[1] > _FEW_ROWS or not n_shapes:
        return _climb(model, starts[0], x)
    # A lone data set can afford more starts, since the calls cost more than their size.
    starts = starts[:, 0]
    ends = _climb(model, starts, np.repeat(x, len(starts), axis=0))
    losses = _loss(model, ends, x)
    return ends[[int(np.argmin(losses)) if losses.min() < losses[0] - _CLEAR_GAIN else 0]]


def _climb(model: Fittable, start: HostArray, x: HostArray) -> HostArray:
    unsolved = np.ones(len(x), dtype=bool)
    if model.known_as not in KINKED:
        start, unsolved = _by_solver(model, start, x)
    if unsolved.any():
        left = x[unsolved]
        start[unsolved] = simplex_search(
            lambda theta, rows: _loss(model, theta, left[rows]),
            start[unsolved],
            0.3 * model.units(start[unsolved]),
            tolerance=1e-5,
        )
    return start


def _by_solver(model: Fittable, start: HostArray, x: HostArray) -> tuple[HostArray, HostArray]:
    """Climb from each start. Return the ends, and flag those that are short of a maximum."""
    n, steps = x.shape[1], DifferenceSteps.of(model, start, x)
    shifts = _WIDTH * np.eye(start.shape[1] + 1, start.shape[1], -1)[:, None, :]

    def geometry(moves: HostArray, steps: DifferenceSteps, x: HostArray) -> Geometry:
        # Some of SciPy's formulas take a millisecond to start, so one call serves every difference.
        terms = _terms(model, steps.params(model, moves + shifts), x)
        return likelihood_geometry(terms[0], (terms[1:] - terms[0]).swapaxes(0, 1) / _WIDTH)

    moves, _, converged = gauss_newton(
        geometry,
        0 * start,
        steps=_STEPS,
        tolerance=_GAIN / n,
        args=(steps, x),
        full_output=True,
        _rules=StepRules(logarithmic_steps(model), scale=1.0),
    )
    ends = model.coordinates.to_theta(steps.params(model, moves))[:, 0]
    found = np.isfinite(_loss(model, ends, x))
    if any(model._moving_ends) and not gap_coordinates(model):
        # Steps that keep carrying an end past the data shrink to nothing, short of the maximum.
        last = geometry(moves, steps, x)
        change = -solve_gram(last.gram, last.gradient[:, None, :], damping=1e-6)[:, 0]
        converged &= n * last.decrease(change) < _CLEAR_GAIN
    return np.where(found[:, None], ends, start), ~(converged & found)


def _terms(model: Fittable, params: Params, x: HostArray) -> HostArray:
    """Return the log likelihood of each value in sorted rows."""
    terms = model.terms(params, x)
    for upper, extreme in enumerate((x[:, :1], x[:, -1:])):
        if model._moving_ends[upper] and not (model.discrete or model._regular_ends[upper]):
            # A point outside the support has a tail of one, and must stay impossible.
            censored = (x == extreme) & (terms > -np.inf)
            np.copyto(terms, model.log_tail(params, extreme, bool(upper)), where=censored)
    return np.asarray(terms)


def _loss(model: Fittable, theta: HostArray, x: HostArray) -> HostArray:
    params = model.coordinates.to_params(theta[..., None, :]) | model.fixed
    total = _terms(model, params, x).sum(axis=-1)
    return np.where(np.isfinite(total), -total, np.inf)


def _starts(model: Fittable, x: HostArray, count: int | None) -> HostArray:
    """Rank `count` trial shapes, each moved and stretched on to a sorted row, likeliest first."""
    n = x.shape[1]
    ranks = np.linspace(0, n - 1, min(n, _THINNED)).round().astype(int)
    shapes = {name: model.trials[name][:count] for name in model.standard.names}
    candidates = []
    # Matching the extremes covers the data; matching the quartiles resists outliers.
    for pair in (np.array([0, n - 1]), np.array([n // 4, n - 1 - n // 4])):
        standard = model.standard.quantiles(shapes, (pair[None] + 1) / (n + 1))
        for placement in _placements(model.fixed, standard.T[..., None], x[:, pair].T[:, None]):
            theta = model.coordinates.to_theta(shapes | placement)
            candidates.append(np.broadcast_to(theta, (len(standard), len(x), theta.shape[-1])))
    thetas = np.concat(candidates)
    if not {"loc", "scale"} & set(model.coordinates.layout.shapes):
        thetas = thetas[: len(standard)]
    losses = np.concat(
        [
            _loss(model, thetas[i : i + _AT_ONCE], x[:, ranks])
            for i in range(0, len(thetas), _AT_ONCE)
        ]
    )
    return thetas[np.argsort(losses, axis=0, kind="stable")[:_CLIMBS], np.arange(len(x))]


def _placements(fixed: Params, standard: HostArray, observed: HostArray) -> list[Params]:
    """Solve `observed = loc + scale * standard` at two points, or at each if one is unknown."""
    if "loc" in fixed:
        return [{"scale": scale} for scale in (observed - fixed["loc"]) / standard]
    if "scale" in fixed:
        return [{"loc": loc} for loc in observed - fixed["scale"] * standard]
    scale = (observed[1] - observed[0]) / (standard[1] - standard[0])
    return [{"loc": observed[0] - scale * standard[0], "scale": scale}]
