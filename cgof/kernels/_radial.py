"""Kernels of distance alone, whose derivatives are thin products with a few matrices.

Write k = f(r²/2), with r = ‖x − y‖ in lengthscales. Then

    ∇_x k = −∇_y k = f′ (x − y),        ∇_x ∇_yᵀ k = −f′ I − f″ (x − y)(x − y)ᵀ,

and a sum such as Σ_j f′_ij (x_i − y_j) w_j is x_i (f′ w)_i − (f′ (w y))_i.
"""

import math
from collections.abc import Callable
from enum import IntEnum
from typing import Any

from cgof._arrays import Array, join, laid_out, namespace
from cgof.kernels._base import Kernel
from cgof.kernels._blocks import products
from cgof.kernels._distances import centre_of, paired_differences, squared_distances


class Matrix(IntEnum):
    VALUE = 0  # f
    SLOPE = 1  # f′
    CURVE = 2  # f″
    BEND = 3  # r² f″


VALUE, SLOPE, CURVE, BEND = Matrix
Requests = dict[str, tuple[Matrix, Array]]


class Radial(Kernel):
    """A kernel that needs only `_unit` and `_profile`."""

    @property
    def _stationary(self) -> bool:
        return True

    @property
    def _unit(self) -> Any:
        """The length in which `_profile` measures distance."""
        raise NotImplementedError

    def _profile(self, squared: Array, order: int) -> list[Array]:
        """Return f and its derivatives up to `order`, given r²."""
        raise NotImplementedError

    def _matrices(self, x: Array, y: Array, wanted: list[Matrix]) -> list[Array]:
        squared = squared_distances(x, y)
        profile = self._profile(squared, min(max(wanted), CURVE))
        # `torch.compile` cannot index a list by an enum.
        return [squared * profile[2] if name is BEND else profile[name.value] for name in wanted]

    def _products(self, x: Array, y: Array, requests: Requests) -> dict[str, Array]:
        return multiply(self._matrices, x, y, requests)

    def _standard(self, x: Array, y: Array) -> tuple[Array, Array]:
        centre = centre_of(y)
        standard = (laid_out(y) - centre) / self._unit
        return standard if x is y else (laid_out(x) - centre) / self._unit, standard

    def _matrix(self, x: Array, y: Array) -> Array:
        return self._matrices(*self._standard(x, y), [VALUE])[0]

    def _stein_matrix(self, x: Array, y: Array, x_scores: Array, y_scores: Array) -> Array:
        x, y = self._standard(x, y)
        squared = squared_distances(x, y)
        value, slope, curve = self._profile(squared, CURVE)
        drift = paired_differences(x, y, x_scores, y_scores) / self._unit
        trace = -(x.shape[-2] * slope + squared * curve) / self._unit**2
        return value * (y_scores.mT @ x_scores) - slope * drift + trace

    def _expand(
        self, x: Array, y: Array, weights: Array, directions: Array | None, gradient: bool
    ) -> tuple[Array, Array | None]:
        x, y = self._standard(x, y)
        at_x, at_y = x[..., None, :, :], y[..., None, :, :]
        requests = {"values": (VALUE, weights)}
        if gradient:
            requests["gradients"] = (SLOPE, _for_scaling(weights, at_y))
        if directions is not None:
            lifted = for_dotting(directions / self._unit, at_y)
            requests["directions"] = (SLOPE, lifted)
            if gradient:
                requests["hessians"] = (CURVE, _for_scaling(lifted, at_y[..., None, :, :]))
        sums = self._products(x, y, requests)

        values = [sums["values"]]
        gradients = [_scaled(sums["gradients"], at_x)] if gradient else []
        if directions is not None:
            values.append(-dotted(sums["directions"], at_x))
            if gradient:
                inner = _scaled(sums["hessians"], at_x[..., None, :, :])
                outer = dotted(namespace(x).moveaxis(inner, -2, -3), at_x[..., None, :, :])
                gradients.append(-sums["directions"][..., :-1, :] - outer)
        return join(values, -2), join(gradients, -3) / self._unit if gradient else None

    def _field(
        self,
        x: Array,
        y: Array,
        vectors: Array,
        weights: Array,
        tangents: Array | None,
        divergence: bool,
    ) -> tuple[Array, Array | None]:
        x, y = self._standard(x, y)
        at_x, at_y = x[..., None, :, :], y[..., None, :, :]
        vectors, weights = laid_out(vectors), weights / self._unit
        requests = {"vectors": (VALUE, vectors), "weights": (SLOPE, _for_scaling(weights, at_y))}
        if tangents is not None:
            requests["tangents"] = (VALUE, tangents)
        if divergence:
            requests["drift"] = (SLOPE, for_dotting(vectors, at_y))
            requests["bend"] = (BEND, weights)
        sums = self._products(x, y, requests)

        fields = sums["vectors"] - _scaled(sums["weights"], at_x)
        if tangents is not None:
            fields = join([fields, sums["tangents"]], -3)
        if not divergence:
            return fields, None
        trace = -x.shape[-2] * sums["weights"][..., -1, :] - sums["bend"]
        return fields, (dotted(sums["drift"], at_x) + trace) / self._unit


def multiply(
    matrices: Callable[[Array, Array, list[Matrix]], list[Array]],
    x: Array,
    y: Array,
    requests: Requests,
) -> dict[str, Array]:
    """Multiply each `(..., m)` array by the matrix that it names, in one pass."""
    xp = namespace(x)
    leading, m, n = x.shape[:-2], y.shape[-1], x.shape[-1]
    groups: dict[Matrix, dict[str, Array]] = {}
    for key, (name, array) in requests.items():
        count = math.prod(array.shape[len(leading) : -1])
        groups.setdefault(name, {})[key] = xp.reshape(array, (*leading, count, m))

    stacks = tuple(join(list(group.values()), -2) for group in groups.values())
    stacked = products(lambda a, b: matrices(a, b, list(groups)), x, y, stacks)
    sums = {}
    for group, product in zip(groups.values(), stacked, strict=True):
        start = 0
        for key, array in group.items():
            part = product[..., start : start + array.shape[-2], :]
            sums[key] = xp.reshape(part, (*requests[key][1].shape[:-1], n))
            start += array.shape[-2]
    return sums


# Each pair below stands on the two sides of a product with a matrix M.


def _for_scaling(weights: Array, y: Array) -> Array:
    weights = weights[..., None, :]
    return join([weights * y, weights], -2)


def _scaled(product: Array, x: Array) -> Array:
    """Return Σ_j M_ij (x_i − y_j) w_j."""
    return x * product[..., -1:, :] - product[..., :-1, :]


def for_dotting(vectors: Array, y: Array) -> Array:
    return join([vectors, namespace(y).sum(vectors * y, axis=-2, keepdims=True)], -2)


def dotted(product: Array, x: Array) -> Array:
    """Return Σ_j M_ij (x_i − y_j)·v_j."""
    return namespace(x).sum(x * product[..., :-1, :], axis=-2) - product[..., -1, :]
