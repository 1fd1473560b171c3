"""Maximum likelihood, as one more use of the one solver."""

from collections.abc import Callable
from dataclasses import replace

from cgof._arrays import Array, Params, epsilon, namespace, or_else
from cgof._arrays.gauss_newton import StepRules, gauss_newton
from cgof._arrays.geometry import Geometry
from cgof._arrays.tangents import Tangents, narrow_width
from cgof.models._record import ModelRecord

_STEPS = 200


def likelihood_geometry(terms: Array, slopes: Array, counts: Array | None = None) -> Geometry:
    """Return the geometry of −2·mean(terms), given `(batch, n)` terms and `(batch, p, n)` slopes.

    The curvature is Fisher's information, estimated by the covariance of the slopes. A row with
    a count stands for that many.
    """
    xp = namespace(terms)
    if counts is None:
        gradient = xp.mean(slopes, axis=-1, keepdims=True)
        centred = slopes - gradient
    else:
        weights = counts / xp.mean(counts, axis=-1, keepdims=True)
        terms, weights = terms * weights, weights[..., None, :]
        gradient = xp.mean(slopes * weights, axis=-1, keepdims=True)
        centred = (slopes - gradient) * xp.sqrt(weights)
    # The second term serves where all rows have the same slope, as under a uniform density.
    information = centred @ centred.mT / terms.shape[-1] + 1e-4 * gradient * gradient.mT
    return Geometry(-2 * xp.mean(terms, axis=-1), -gradient[..., 0], information)


def likeliest(model: ModelRecord, x: Array) -> Params:
    """Climb from the model's own start, for each of `(..., n, d)` data sets. A failure is NaN."""
    xp, leading = namespace(x), x.shape[:-2]
    x = xp.reshape(x, (-1, *x.shape[-2:]))
    start = model.init(x)
    coordinates = model._coordinates(start, batch_axes=1)

    def terms(theta: Array, x: Array, origin: Array, unit: Array) -> Array:
        params = replace(coordinates, origin=origin, unit=unit).to_params(theta)
        return model.log_density(params, x)

    def geometry(theta: Array, *args: Array) -> Geometry:
        return likelihood_geometry(*Tangents(narrow_width(epsilon(x))).of(terms, theta, *args))

    if not coordinates.size:
        return {}
    zero, limits = 0 * coordinates.origin, coordinates.limits(model._limits(start, x.shape[1]))
    theta, value = gauss_newton(
        geometry,
        zero,
        steps=_STEPS,
        tolerance=1e-14 + epsilon(zero),
        args=(x, coordinates.origin, coordinates.unit + zero),
        _rules=StepRules(coordinates.logarithmic, limits, scale=1.0),
    )
    theta = or_else(xp.isfinite(value)[:, None], theta, xp.nan)
    params = replace(coordinates, fixed={}).to_params(theta)
    return {name: xp.reshape(v, (*leading, *v.shape[1:])) for name, v in params.items()}


def solve(misses: Callable[[Array, Array], Array], start: Array, targets: Array) -> Array:
    """Find the positive `(..., p)` values at which `misses(values, targets)` is zero.

    This serves likelihood equations. `targets` holds what they need of the data, along one axis.
    """
    xp, shape = namespace(start), start.shape
    start, targets = (xp.reshape(each, (-1, each.shape[-1])) for each in (start, targets))
    tangents = Tangents(narrow_width(epsilon(start)))

    def geometry(logs: Array, targets: Array) -> Geometry:
        residual, slopes = tangents.of(lambda at, aim: misses(xp.exp(at), aim), logs, targets)
        gradient = (slopes @ residual[..., None])[..., 0]
        return Geometry(xp.sum(residual**2, axis=-1), gradient, slopes @ slopes.mT)

    rules = StepRules(scale=(100 * epsilon(start)) ** 2, exact_curvature=True)
    logs, _ = gauss_newton(geometry, xp.log(start), tolerance=1.0, args=(targets,), _rules=rules)
    return xp.reshape(xp.exp(logs), shape)
