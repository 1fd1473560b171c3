"""A user's functions from data to parameters: `init`, `estimate` and an estimator."""

import contextlib
from collections.abc import Callable
from dataclasses import dataclass
from functools import partial
from itertools import chain
from typing import Any

import numpy as np

from cgof._arrays import Array, HostArray, Params
from cgof.models import _arguments as arguments
from cgof.models._user.dialect import Dialect, dialects, first_working
from cgof.models._user.parameters import Parameters


class DataForm:
    """The library, float type and shape that the data came in."""

    def __init__(self, like: Array, one_axis: bool) -> None:
        self._own = Dialect.of(like)
        self._one_axis = one_axis

    def first_call(
        self, function: Callable[[Any], Any], x: HostArray, label: str
    ) -> tuple["DataCall", Any]:
        """Find a form of the data that a function accepts, starting from the data's own."""

        def attempt(one_axis: bool, dialect: Dialect) -> Any:
            return DataCall(function, dialect, one_axis)(x)

        forms = [self._one_axis, not self._one_axis] if x.shape[1] == 1 else [False]
        errors = []
        for one_axis in forms:
            try:
                dialect, output = first_working(
                    partial(attempt, one_axis),
                    chain([self._own], dialects(self._own.convert(np.zeros(0)), host_first=True)),
                    f"{label} failed on the data",
                )
                return DataCall(function, dialect, one_axis), output
            except ValueError as error:
                errors.append(error)
        raise errors[0]


@dataclass(frozen=True, eq=False)
class DataCall:
    function: Callable[[Any], Any]
    dialect: Dialect
    one_axis: bool

    def __call__(self, x: HostArray) -> Any:
        with np.errstate(all="ignore"), self.dialect.turn():
            return self.function(self.dialect.convert(x[:, 0] if self.one_axis else x))


def fit_each(
    function: Callable[[Any], Any],
    x: HostArray,
    label: str,
    form: DataForm,
    parameters: Parameters,
    bounds: Params,
    *,
    strict: bool,
) -> HostArray:
    """Apply a function to each data set. A failure raises if `strict`, and is otherwise NaN."""
    coordinates = parameters.coordinates
    theta = np.full((len(x), coordinates.size), np.nan)
    call: DataCall | None = None
    for row in np.flatnonzero(np.isfinite(x).all(axis=(1, 2))):
        with contextlib.nullcontext() if strict else contextlib.suppress(Exception):
            if call is None:
                call, output = form.first_call(function, x[row], label)
            else:
                output = call(x[row])
            params = _checked(output, parameters, f"The result of {label}")
            theta[row] = coordinates.to_theta(params)
            if np.isnan(theta[row]).any():
                arguments.check_within(params, bounds, f"The result of {label}")
    return theta


def _checked(output: Any, parameters: Parameters, label: str) -> Params:
    shapes = parameters.coordinates.shapes
    params = arguments.numbers(output, label)
    arguments.check_names(shapes | parameters.fixed, **{label: params})
    return arguments.matching(params, shapes, label)
