"""A user's `kernel_mean`, with derivatives by differences."""

from collections.abc import Callable
from dataclasses import dataclass
from typing import Any, ClassVar

import numpy as np

from cgof._arrays import Array, HostArray, Params
from cgof.models._user.dialect import as_numbers, dialects
from cgof.models._user.differences import Differenced
from cgof.models._user.parameters import Looped, Parameters, whole_rows
from cgof.models._user.part import Part, ShapeError, probe, with_shape
from cgof.models._user.simulators import AT_START


@dataclass(frozen=True, eq=False)
class _Columns:
    """The embedding at each point and its squared norm, side by side."""

    function: Callable[..., Any]
    kernel: Any

    def __call__(self, params: Params, x: Array) -> HostArray:
        output = self.function(params, x, self.kernel)
        if output is None:
            return np.empty((x.shape[0], 0))
        if not isinstance(output, tuple | list) or len(output) != 2:
            raise ShapeError(
                "The model's kernel_mean must return a pair (values, squared_norm), or None."
            )
        values, norm = map(as_numbers, output)
        if norm.size != 1:
            raise ShapeError(
                f"The model's kernel_mean returned a squared norm of shape {norm.shape}, but it "
                "must be one number."
            )
        values = with_shape(values, x.shape[0], 1, lambda: "The model's kernel_mean")
        return np.concat([values, np.full_like(values, norm.item())], axis=1)


@dataclass(frozen=True, eq=False)
class UserKernelMean:
    knows_gram: ClassVar[bool] = False

    differenced: Differenced
    points: HostArray
    """A few observations, since the function gives the norm only along with some values."""

    def at(self, theta: HostArray, x: HostArray, tangents: bool) -> HostArray:
        if not tangents:
            return whole_rows(self.differenced.function(theta, x)[:, None, :, 0])
        values, slopes = self.differenced(theta, x)
        return whole_rows(np.concat([values[:, None], slopes], axis=1)[..., 0])

    def squared_norm(self, theta: HostArray) -> HostArray:
        return whole_rows(self.differenced.function(theta, self.points[None])[:, 0, 1])

    def products(self, theta: HostArray) -> tuple[HostArray, HostArray, None]:
        values, slopes = self.differenced(theta, self.points[None])
        return whole_rows(values[:, 0, 1]), whole_rows(slopes[:, :, 0, 1] / 2), None


def bind_kernel_mean(
    function: Callable[..., Any],
    kernel: Any,
    parameters: Parameters,
    theta: HostArray,
    x: HostArray,
    *,
    like: Array,
    one_axis: bool,
) -> UserKernelMean | None:
    params = parameters.one(theta)
    part = Part("kernel_mean", _Columns(function, kernel), None, one_axis=one_axis)
    part = probe(part, params, x, dialects(like, host_first=True))
    if not part.columns:
        return None
    part.checked(params, x, AT_START)
    capped = parameters.coordinates.capped
    return UserKernelMean(Differenced(Looped(part, parameters), capped, part.precision), x[:4])
