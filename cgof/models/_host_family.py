"""The base of families with scalar parameters that NumPy evaluates for a whole batch."""

from collections.abc import Callable
from typing import Any

import numpy as np

from cgof._arrays import Array, HostArray, Params
from cgof.models import _arguments as arguments
from cgof.models._coordinates import Coordinates
from cgof.models._family import Family
from cgof.models._model import Model
from cgof.models._user.data_functions import DataForm, fit_each
from cgof.models._user.parameters import Parameters


class HostFamily(Family):
    def __init__(self, model: Model, coordinates: Coordinates, one_axis: bool, like: Array) -> None:
        self.model, self.name, self.coordinates = model, model.name, coordinates
        self.form = DataForm(like, one_axis)
        self.fixed = arguments.numbers(model.fixed, "fixed")
        self.size, self.capped = coordinates.size, coordinates.capped
        self.unseen_by_scores = np.zeros(self.size, dtype=bool)

    def params(self, theta: HostArray) -> Params:
        return self.coordinates.to_params(theta) | self.fixed

    def columns(self, theta: HostArray) -> Params:
        """Return the parameters of a batch, shaped to broadcast against `(batch, n)`."""
        return self.params(theta[:, None, :])

    def estimate_with(self, estimator: Callable[[Any], Params], x: HostArray) -> HostArray:
        context = self.form, Parameters(self.coordinates, self.fixed), self.model.bounds
        return fit_each(estimator, x, "the estimator", *context, strict=len(x) == 1)
