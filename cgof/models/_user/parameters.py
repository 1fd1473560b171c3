"""Free and fixed parameters together, and a loop over a batch of them."""

import math
from collections.abc import Callable
from dataclasses import dataclass

import numpy as np

from cgof._arrays import HostArray, Params
from cgof.models._coordinates import Coordinates
from cgof.models._user.part import Part

Batched = Callable[[HostArray, HostArray], HostArray]
"""Maps `theta`, `(batch, p)`, and inputs, `(batch or 1, n, ...)`, to `(batch, n, columns)`."""

WithTangents = Callable[[HostArray, HostArray], tuple[HostArray, HostArray]]
"""The same, followed by the derivatives in `theta`, `(batch, p, n, columns)`."""

MOST_PARAMETERS = math.isqrt(2**31 // 8)


@dataclass(frozen=True, eq=False)
class Parameters:
    coordinates: Coordinates
    fixed: Params

    def one(self, theta: HostArray) -> Params:
        with np.errstate(all="ignore"):
            params = self.coordinates.to_params(theta) | self.fixed
        return {name: np.array(value) for name, value in params.items()}

    def each(self, theta: HostArray) -> list[Params | None]:
        """Return the parameters of each row, or None where they are not finite."""
        with np.errstate(all="ignore"):
            free = self.coordinates.to_params(theta)
        finite = finite_rows(theta)
        for value in free.values():
            finite &= finite_rows(value)
        return [
            {name: value[row] for name, value in free.items()} | self.fixed if usable else None
            for row, usable in enumerate(finite)
        ]


def check_size(size: int) -> None:
    if size > MOST_PARAMETERS:
        raise ValueError(
            f"The model has {size:,} free parameters, and their Gram matrix would take "
            f"{8 * size**2 / 2**30:,.1f} GiB. The limit is 2 GiB, or {MOST_PARAMETERS:,} "
            "parameters. Hold most of them with fixed=, or use a model with fewer."
        )


@dataclass(frozen=True, eq=False)
class Looped:
    """A part, called once for each row of a batch."""

    part: Part
    parameters: Parameters

    def __call__(self, theta: HostArray, x: HostArray) -> HostArray:
        theta, x = aligned(theta, x)
        values = np.full((*x.shape[:2], self.part.columns or 1), np.nan)
        for row, params in enumerate(self.parameters.each(theta)):
            if params is not None:
                values[row] = self.part.or_nan(params, x[row])
        return values


def aligned(theta: HostArray, x: HostArray) -> tuple[HostArray, HostArray]:
    """Give both the same batch size, without copying."""
    if len(theta) == len(x):
        return theta, x
    (batch,) = np.broadcast_shapes((len(theta),), (len(x),))
    return (
        np.broadcast_to(theta, (batch, theta.shape[1])),
        np.broadcast_to(x, (batch, *x.shape[1:])),
    )


def finite_rows(values: HostArray) -> HostArray:
    return np.asarray(np.isfinite(values).all(axis=tuple(range(1, values.ndim))))


def whole_rows(values: HostArray) -> HostArray:
    """Make a row all NaN if any of it is not finite. The array is overwritten."""
    values[~finite_rows(values)] = np.nan
    return values
