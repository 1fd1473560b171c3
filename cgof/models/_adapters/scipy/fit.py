"""Maximum likelihood for a SciPy family, on a batch of data sets.

Where a free parameter moves an end of the support, the likelihood can grow without limit as that
end nears an observation. The extreme observation there counts as censored: it contributes its
tail probability in place of its density, which keeps the end away from the data.
"""

from typing import Any

import numpy as np

from cgof._arrays import HostArray, Params
from cgof.models._adapters.scipy.simplex_search import simplex_search

_CLOSED_FORM = ("expon", "laplace", "norm", "uniform")
"""Families whose own `fit` is a formula."""

_THINNED = 32
"""The order statistics by which starting points are compared."""

_TILE = 2**17


@np.errstate(all="ignore")
def fit(model: Any, x: HostArray) -> HostArray:
    """Return `theta` for each row of `(batch, n)` data. No row depends on another."""
    if model.coordinates.size == 0:
        return np.zeros((len(x), 0))
    if model.known_as in _CLOSED_FORM:
        return np.stack([_by_formula(model, row) for row in x])
    size = max(1, _TILE // x.shape[1])
    tiles = (np.sort(x[first : first + size], axis=1) for first in range(0, len(x), size))
    return np.concat([_by_search(model, tile) for tile in tiles])


def _by_formula(model: Any, x: HostArray) -> HostArray:
    try:
        loc, scale = model.family.fit(x, **{f"f{k}": v for k, v in model.fixed.items()})
    except ValueError:
        return np.full(model.coordinates.size, np.nan)
    # Rounding must not push the largest observation out of a uniform distribution.
    return model.coordinates.to_theta({"loc": loc, "scale": scale * (1 + 1e-14) or np.nan})


def _by_search(model: Any, x: HostArray) -> HostArray:
    n_shapes = sum(name not in model.fixed for name in model.shape_names)
    start = _start(model, x, max(1, 10 * n_shapes))
    if n_shapes and (lost := np.isinf(_loss(model, start, x))).any():
        start[lost] = _start(model, x[lost], None)
    return simplex_search(
        lambda theta, rows: _loss(model, theta, x[rows]),
        start,
        0.3 * model.units(start),
        tolerance=1e-5,
    )


def _loss(model: Any, theta: HostArray, x: HostArray) -> HostArray:
    """Return minus the log likelihood of sorted rows."""
    params = model.coordinates.to_params(theta[:, None, :]) | model.fixed
    terms = model.log_probability(x, **params)
    tails = (model.family.logcdf, x[:, :1]), (model.family.logsf, x[:, -1:])
    for moves, (log_tail, extreme) in zip(model._moving_ends, tails, strict=True):
        if moves and not model.discrete:
            # A point outside the support has a tail of one, and must stay impossible.
            terms = np.where((x == extreme) & (terms > -np.inf), log_tail(extreme, **params), terms)
    total = terms.sum(axis=1)
    return np.where(np.isfinite(total), -total, np.inf)


def _start(model: Any, x: HostArray, count: int | None) -> HostArray:
    """Take the likeliest of `count` trial shapes, each moved and stretched on to a sorted row."""
    n = x.shape[1]
    ranks = np.linspace(0, n - 1, min(n, _THINNED)).round().astype(int)
    shapes = {name: model.trials[name][:count] for name in model.shape_names}
    candidates = []
    # Matching the extremes covers the data; matching the quartiles resists outliers.
    for pair in (np.array([0, n - 1]), np.array([n // 4, n - 1 - n // 4])):
        standard = model.standard_quantiles(shapes, (pair[None] + 1) / (n + 1))
        for placement in _placements(model.fixed, standard.T[..., None], x[:, pair].T[:, None]):
            theta = model.coordinates.to_theta(shapes | placement)
            candidates.append(np.broadcast_to(theta, (len(standard), len(x), theta.shape[-1])))
    thetas = np.concat(candidates)
    if not {"loc", "scale"} & set(model.coordinates.layout.shapes):
        thetas = thetas[: len(standard)]
    losses = [_loss(model, theta, x[:, ranks]) for theta in thetas]
    return thetas[np.argmin(losses, axis=0), np.arange(len(x))]


def _placements(fixed: Params, standard: HostArray, observed: HostArray) -> list[Params]:
    """Solve `observed = loc + scale * standard` at two points, or at each if one is unknown."""
    if "loc" in fixed:
        return [{"scale": scale} for scale in (observed - fixed["loc"]) / standard]
    if "scale" in fixed:
        return [{"loc": loc} for loc in observed - fixed["scale"] * standard]
    scale = (observed[1] - observed[0]) / (standard[1] - standard[0])
    return [{"loc": observed[0] - scale * standard[0], "scale": scale}]
