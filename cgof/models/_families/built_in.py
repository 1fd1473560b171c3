"""What the built-in families share: parameters by name, of which those given are held fixed."""

import numbers
from collections.abc import Mapping
from dataclasses import replace
from typing import Any

import numpy as np

from cgof._arrays import Array, HostArray, Params, like
from cgof._execution.arguments import read_count
from cgof.models import _arguments as arguments
from cgof.models._likelihood import likeliest
from cgof.models._parameters import Coordinates
from cgof.models._parts import from_data
from cgof.models._predictions.predicted import TakesRows
from cgof.models._record import Requirements

POSITIVE = (0.0, None)
SHARE = (0.0, 1.0)
_IN_WORDS = {"simplex": "non-negative and sum to 1", "sphere": "of length 1"}


class BuiltIn(TakesRows):
    """A model whose parts are its own methods. Its `init` is a start that outliers cannot move."""

    _owns_support = True

    def __init__(
        self,
        given: Params,
        bounds: Params,
        *,
        support: tuple[Any, Any] | str | None = None,
        normalized: bool = True,
        discrete: bool = False,
    ) -> None:
        """Take every parameter by name, with None for a free one."""
        self._names, self.bounds = tuple(given), bounds
        fixed = {name: value for name, value in given.items() if value is not None}
        super().__init__(
            init=self.init,
            bounds=bounds,
            support=support,
            normalized=normalized,
            discrete=discrete,
            fixed=self._checked(fixed, type(self).__name__),
        )

    def __repr__(self) -> str:
        def show(value: HostArray) -> str:
            return repr(value.tolist()) if value.size <= 9 else f"<array of shape {value.shape}>"

        return f"{self.name}({', '.join(f'{k}={show(v)}' for k, v in self.fixed.items())})"

    @from_data
    def estimate(self, x: Array) -> Params:
        """Return the maximum-likelihood estimate."""
        return likeliest(self, x)

    def _given(self, name: str, estimate: Array) -> Array:
        """Return a parameter's fixed value if it has one, in place of its estimate."""
        if name not in self.fixed:
            return estimate
        return like(self.fixed[name], estimate) + 0 * estimate

    def _free_of(self, values: Params) -> list[Array]:
        return [value for name, value in values.items() if name not in self.fixed]

    def _by_name(self, delta: Array) -> list[Any]:
        """Spread `(..., p)` natural parameters over all the names, with zero for a fixed one."""
        free = [name for name in self._names if name not in self.fixed]
        return [delta[..., free.index(name)] if name in free else 0.0 for name in self._names]

    def _units(self, start: Params) -> Params:
        return {"loc": start["scale"]} if "loc" in start else {}

    def _in_order(self, params: Params) -> Params:
        return {name: params[name] for name in self._names}

    def _shaped(self, params: Params, label: str) -> Params:
        """Check the shapes of some of the parameters, which are numbers unless overridden."""
        for name, value in params.items():
            if value.size != 1:
                raise ValueError(
                    f"{label} has {name!r} of shape {value.shape}, but it must be one number."
                )
        return {name: value.reshape(()) for name, value in params.items()}

    def _is_member(self) -> bool:
        return len(self.fixed) == len(self._names)

    def _dimension(self, params: Params) -> int | None:
        return 1

    def _requirements(self, d: int) -> Requirements:
        return replace(
            super()._requirements(d),
            dimension=self._dimension(self.fixed),
            min_rows=max(2, len(self._names) - len(self.fixed) + 1),
        )

    def _complete(self, params: Mapping[str, Any]) -> Params:
        values = self.fixed | arguments.named(params, "params")
        arguments.check_names(dict.fromkeys(self._names), params=values)
        if missing := [name for name in self._names if name not in values]:
            raise ValueError(
                f"params lacks {missing[0]!r}. {self.name} needs values for {list(self._names)}."
            )
        return self._checked(values, "params")

    def _checked(self, params: Params, label: str) -> Params:
        values = self._shaped(arguments.numbers(params, label), label)
        for name, value in values.items():
            bound = self.bounds.get(name)
            if bound == POSITIVE:
                valid, wanted = bool(np.all(value > 0)), "positive"
            elif bound == SHARE:
                valid, wanted = bool(np.all((value > 0) & (value < 1))), "between 0 and 1"
            else:
                theta = Coordinates.of({name: value}, self.bounds).to_theta(values)
                valid = not np.isnan(theta).any()
                wanted = _IN_WORDS.get(str(bound), "symmetric and positive definite")
            if not valid:
                found = arguments.describe({name: value})
                raise ValueError(f"{label} has {found}, but {name} must be {wanted}.")
        return values


def positive_integer(value: Any, name: str) -> int:
    if isinstance(value, bool) or not isinstance(value, numbers.Integral):
        raise TypeError(f"{name} must be a positive integer, such as 3, not {value!r:.80}.")
    return read_count(value, name, "such as 3")


def positive_number(value: Any, name: str) -> float:
    number = arguments.numbers({name: value}, "The model")[name]
    if number.size != 1 or number.item() <= 0:
        raise ValueError(f"{name} must be one positive number, not {value!r:.80}.")
    return float(number.item())
