"""Maximum likelihood for a regression, by the one solver.

A row's log likelihood depends on θ only through that row's few predictors. So it is differentiated
in those, and the design matrices carry the result to θ: the cost does not grow with p.

`rows` is a batch of data sets as they were observed, with a method `log_likelihoods`.
"""

from itertools import combinations
from typing import Any

import numpy as np

from cgof._arrays import Array, epsilon, identity, like, namespace, or_else
from cgof._arrays.backend import backend_of
from cgof._arrays.gauss_newton import StepRules, gauss_newton
from cgof._arrays.geometry import Geometry
from cgof._arrays.linear import cholesky
from cgof._arrays.loops import for_rows
from cgof._processes.regression.ordinal_likelihood import ordinal_geometry
from cgof.models._regression.predictors import RowModel

STEPS = 200
_ACROSS_KINKS = 0.05


def fit(
    model: RowModel, rules: StepRules, tolerance: float, start: Array, rows: Any
) -> tuple[Array, Array, Array]:
    """Return θ, −2·mean(log likelihood), and whether the fit converged, for each data set."""
    theta, value, converged = gauss_newton(
        lambda theta, rows: geometry(model, _once_if_equal(theta, rows), rows),
        start,
        steps=STEPS,
        tolerance=tolerance + model.family.precision_at(start),
        args=(rows,),
        full_output=True,
        _rules=rules._replace(scale=1.0, exact_curvature=model.is_linear),
    )
    return theta, value, converged


def _once_if_equal(theta: Array, rows: Any) -> Array:
    """Replicates all start from one θ, and can share its predictors and parameters."""
    if backend_of(theta).compiles or rows.x.shape[0] == 1:
        return theta
    return theta[:1, :] if namespace(theta).all(theta == theta[:1, :]) else theta


def gradient(model: RowModel, theta: Array, rows: Any) -> Array:
    return geometry(model, theta, rows, curved=False).gradient


def geometry(model: RowModel, theta: Array, rows: Any, curved: bool = True) -> Geometry:
    """Return the geometry of −2·mean(log likelihood). Unless `curved`, it has no curvature."""
    if model.errors is not None:
        found = ordinal_geometry(model, model.errors, theta, rows.x[..., 0])
        return found._replace(gram=positive(found.gram))
    xp, p = namespace(theta), theta.shape[-1]
    predictors, designs = zip(*(each.with_slopes(theta) for each in model.predictors), strict=True)
    moving = [index for index, design in enumerate(designs) if design.shape[-2]]
    values, slopes, curvatures = derivatives(model, list(predictors), rows, moving)
    n = values.shape[-1]

    # Functions share their coordinates, so each block is placed by a selection, and then added.
    places = {j: identity(p, theta)[slice(*model.predictors[j].span), :] for j in moving}
    gradient = sum(_carry(designs[j], slopes[j]) @ places[j] for j in moving)
    value = -2 * xp.mean(values, axis=-1)
    if not curved:
        return Geometry(value, -gradient / n, None)
    gram = 0
    for (j, k), curvature in curvatures.items():
        block = places[j].mT @ weighted_gram(designs[j], curvature, designs[k]) @ places[k]
        gram = gram + (block if j == k else block + block.mT)
    return Geometry(value, -gradient / n, positive(-gram / n))


def derivatives(
    model: RowModel, predictors: list[Array], rows: Any, moving: list[int]
) -> tuple[Array, dict[int, Array], dict[tuple[int, int], Array]]:
    """Return each row's log likelihood, and its first and second derivatives in some predictors.

    Differences serve on every backend: they give both orders from the same few values, and no
    library has the derivatives of every CDF in its parameters.
    """
    precision = model.family.precision_at(predictors[0])
    share = precision**0.2 if model.family.smooth_density else _ACROSS_KINKS
    steps, pairs = model.steps(predictors, share), list(combinations(moving, 2))
    directions = [(j,) for j in moving] + pairs
    values = shifted(model, predictors, rows, steps, directions)
    here = values[0, ...]
    ahead = {each: values[1 + 2 * i, ...] for i, each in enumerate(directions)}
    behind = {each: values[2 + 2 * i, ...] for i, each in enumerate(directions)}
    bend = {each: ahead[each] + behind[each] - 2 * here for each in directions}

    slopes = {j: (ahead[j,] - behind[j,]) / (2 * steps[j]) for j in moving}
    curvatures = {(j, j): bend[j,] / steps[j] ** 2 for j in moving}
    for j, k in pairs:
        curvatures[j, k] = (bend[j, k] - bend[j,] - bend[k,]) / (2 * steps[j] * steps[k])
    return here, slopes, curvatures


def shifted(
    model: RowModel,
    predictors: list[Array],
    rows: Any,
    steps: list[Array],
    directions: list[Any],
) -> Array:
    """Stack the log likelihoods as they are, and then a step ahead and behind in each direction."""
    moved = []
    for j, (value, step) in enumerate(zip(predictors, steps, strict=True)):
        signs = [0, *(sign * (j in direction) for direction in directions for sign in (1, -1))]
        moved.append(value + step * like(np.array(signs)[:, None, None], value))
    return rows.log_likelihoods(model.family, model.params(moved))


def _carry(design: Array, slopes: Array) -> Array:
    """Sum the rows' slopes, `(batch, n)`, along each coordinate of a `(..., p, n)` design."""
    if design.shape[-1] == 1:
        return namespace(slopes).sum(slopes, axis=-1, keepdims=True) * design[..., 0]
    return slopes @ design.mT if design.ndim == 2 else (design @ slopes[..., None])[..., 0]


def weighted_gram(left: Array, weights: Array, right: Array) -> Array:
    """Return Σ_i weights_i · left_i right_iᵀ, for `(batch, n)` weights and two designs."""
    xp, (batch, n) = namespace(weights), weights.shape
    if right.shape[-1] == 1:
        return _carry(left, weights)[..., :, None] * right[..., None, :, 0]
    if left.ndim == right.ndim == 2 and right.shape[0] <= batch:
        # Fixed designs make it one matrix product for the whole batch.
        products = xp.reshape(left[:, None, :] * right, (-1, n))
        return xp.reshape(weights @ products.mT, (batch, left.shape[0], right.shape[0]))
    return (left * weights[:, None, :]) @ right.mT


def positive(curvature: Array) -> Array:
    """Far from the maximum the likelihood may curve upwards. Reverse it in those directions."""
    xp = namespace(curvature)
    finite = xp.isfinite(xp.sum(curvature, axis=(-2, -1)))
    indefinite = xp.isnan(xp.sum(cholesky(curvature), axis=(-2, -1)))
    return for_rows(finite & indefinite, _absolute, (curvature,), curvature)


def _absolute(matrices: Array) -> Array:
    xp = namespace(matrices)
    sizes = xp.abs(xp.linalg.diagonal(matrices))
    scale = xp.sqrt(or_else(sizes > 0, sizes, 1.0))
    scale = scale[..., :, None] * scale[..., None, :]
    values, vectors = xp.linalg.eigh(matrices / scale)
    return scale * ((vectors * (xp.abs(values) + epsilon(values))[..., None, :]) @ vectors.mT)
