"""Derivatives in θ, which no family writes by hand."""

from collections.abc import Callable
from typing import Any, NamedTuple

from cgof._arrays import Array, identity, join, like, namespace, or_else
from cgof._arrays.backend import backend_of
from cgof._arrays.loops import for_each_variant
from cgof._arrays.trees import tree_map


def narrow_width(precision: float) -> float:
    """Return the width of a central difference, in a coordinate whose natural unit is one."""
    return 1e-4 if precision < 1e-10 else 1e-2


class Tangents(NamedTuple):
    """How to differentiate: by the backend, or by secants where a derivative would mislead."""

    widths: Any
    """The widths of differences: a number, or one for each coordinate. Zero marks an idle one."""
    secants: bool = False
    """Whether to take differences even where the backend has exact derivatives."""
    one_sided: bool = False
    """Whether differences go forward only, at half the cost. They must then be narrow."""

    def of(self, function: Callable[..., Any], theta: Array, *args: Any) -> tuple[Any, Any]:
        """Return the tree `function(theta, *args)` and its derivatives, `(batch, p, ...)`.

        A function that takes all that differs by row from `args` can be differenced in one call.
        """
        xp, backend, p = namespace(theta), backend_of(theta), theta.shape[-1]
        if p == 0:
            values = function(theta, *args)
            return values, tree_map(lambda v: v[:, None, ...][:, :0, ...], values)
        given = like(self.widths, theta) * xp.ones_like(theta[0, :])
        widths = or_else(given > 0, given, 1.0)
        if self.secants or not backend.differentiates:
            values, slopes = self._differences(function, theta, widths, args)
        else:
            values, slopes = backend.jacobian(lambda at: function(at, *args), theta, widths)
        if not isinstance(self.widths, float):
            # All that differences find in an idle coordinate is noise, which a fit would follow.
            active = xp.astype(given > 0, theta.dtype)
            slopes = tree_map(lambda s: s * xp.reshape(active, (p, *[1] * (s.ndim - 1))), slopes)
        return values, tree_map(lambda s: xp.moveaxis(s, 0, 1), slopes)

    def cheapest(self, theta: Array, accurate: bool) -> "Tangents":
        """Take differences, if they are `accurate`, where autodiff is uncompiled and costs more."""
        return self._replace(secants=True) if accurate and not backend_of(theta).compiles else self

    def halved(self, precision: float) -> "Tangents":
        """Go forward only, if the function has the digits for it and no edge that secants mind."""
        if self.secants or precision > 1e-12:
            return self
        # The best width is ε^(1/2) for a forward difference, and ε^(1/3) for a central one.
        return Tangents(self.widths * precision ** (1 / 6), one_sided=True)

    def _differences(
        self, function: Callable[..., Any], theta: Array, widths: Array, args: tuple[Any, ...]
    ) -> tuple[Any, Any]:
        xp, p = namespace(theta), theta.shape[-1]
        steps = widths * identity(p, theta)
        shifted = theta + join([0 * steps[:1, :], steps, -steps], -2)[:, None, :]
        shifted, back = (shifted[: 1 + p, ...], 0.0) if self.one_sided else (shifted, widths)
        spans = ((theta + widths) - (theta - back)).mT  # as rounded, which matters far from zero
        values = for_each_variant(function, shifted, args)

        def slopes(values: Array) -> Array:
            here, ahead, behind = values[:1, ...], values[1 : 1 + p, ...], values[1 + p :, ...]
            if self.one_sided:
                behind = here
            elif self.secants:  # Beside a region where the model fails, the other side must do.
                ahead = xp.where(xp.isfinite(ahead), ahead, 2 * here - behind)
                behind = xp.where(xp.isfinite(behind), behind, 2 * here - ahead)
            return (ahead - behind) / xp.reshape(spans, (*spans.shape, *[1] * (values.ndim - 2)))

        return tree_map(lambda v: v[0, ...], values), tree_map(slopes, values)
