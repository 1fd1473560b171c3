"""Derivatives in θ, which no family writes by hand."""

from collections.abc import Callable
from typing import Any, NamedTuple

from cgof._arrays import Array, identity, join, like, namespace, or_else, tree_map
from cgof._backend import backend_of


def narrow_width(precision: float) -> float:
    """Return the width of a central difference, in a coordinate whose natural unit is one."""
    return 1e-4 if precision < 1e-10 else 1e-2


class Tangents(NamedTuple):
    """How to differentiate: by the backend, or by secants where a derivative would mislead."""

    widths: Any
    """The widths of differences: a number, or one for each coordinate. Zero marks an idle one."""
    secants: bool = False
    """Whether to take differences even where the backend has exact derivatives."""

    def of(self, function: Callable[[Array], Any], theta: Array) -> tuple[Any, Any]:
        """Return the tree `function(theta)` and its derivatives, `(batch, p, ...)`."""
        xp, backend, p = namespace(theta), backend_of(theta), theta.shape[-1]
        if p == 0:
            values = function(theta)
            return values, tree_map(lambda v: v[:, None, ...][:, :0, ...], values)
        given = like(self.widths, theta) * xp.ones_like(theta[0, :])
        widths = or_else(given > 0, given, 1.0)
        differentiate = _secants if self.secants else backend.jacobian
        values, slopes = differentiate(function, theta, widths)
        if not isinstance(self.widths, float):
            # All that differences find in an idle coordinate is noise, which a fit would follow.
            active = xp.astype(given > 0, theta.dtype)
            slopes = tree_map(lambda s: s * xp.reshape(active, (p, *[1] * (s.ndim - 1))), slopes)
        return values, tree_map(lambda s: xp.moveaxis(s, 0, 1), slopes)


def _secants(function: Callable[[Array], Any], theta: Array, widths: Array) -> tuple[Any, Any]:
    xp, p = namespace(theta), theta.shape[-1]
    steps = widths * identity(p, theta)
    shifts = join([0 * steps[:1, :], steps, -steps], -2)
    _, values = backend_of(theta).scan(lambda _, s: (None, function(theta + s)), None, shifts)

    def slopes(values: Array) -> Array:
        here, ahead, behind = values[:1, ...], values[1 : 1 + p, ...], values[1 + p :, ...]
        # Beside a region where the model fails, the other side must do.
        ahead = xp.where(xp.isfinite(ahead), ahead, 2 * here - behind)
        behind = xp.where(xp.isfinite(behind), behind, 2 * here - ahead)
        return (ahead - behind) / xp.reshape(2 * widths, (p, *[1] * (values.ndim - 1)))

    return tree_map(lambda v: v[0, ...], values), tree_map(slopes, values)
