"""A family that was given one value of a parameter for each row."""

from collections.abc import Callable, Mapping
from inspect import signature
from typing import Any, NoReturn, Self

import numpy as np

from cgof._arrays import Array, HostArray, Params
from cgof._data.alignment import RowInput, aligned, read_by_row
from cgof._data.chances import read_chances
from cgof._execution.streams import as_generator
from cgof.models._model import Model
from cgof.models._support import Support

_TAKE_ROWS = (
    *("Beta", "Binomial", "Exponential", "Gamma", "LogNormal", "NegativeBinomial", "Normal"),
    *("Poisson", "StudentT", "Weibull", "Truncated", "_TruncatedByRow", "ZeroInflated"),
)
"""The built-in families of which each parameter is one number."""
_NOT_PREDICTED = ("self", "family", "n", "low", "high")
"""These families take trials and limits by row in their own way."""
_LEAST, _MOST = 1e-300, 1 - 2.0**-53
"""They stand for 0 and 1, which a network may predict, and which the families exclude."""


class ForCompositeTest(Model):
    """A model with no one density of numbers, and so with none of the usual parts."""

    _has_predictors = _owns_support = True

    def __init__(self, name: str, *, discrete: bool) -> None:
        self.name, self.discrete, self.normalized = name, discrete, True
        self.support, self._support = None, Support()
        self.fixed, self.bounds, self.start_ranges = {}, {}, {}

    def density(self, params: Mapping[str, Any], x: Any) -> NoReturn:
        raise ValueError(f"{self!r} has no one density of numbers. Use composite_test or sample.")

    def _check_length(self, n: int, rows: int) -> None:
        if n != rows:
            raise ValueError(
                f"{self!r} draws once for each of its {rows} rows, so n cannot be {n}."
            )


class Predicted(ForCompositeTest):
    """A `Regression` puts the values of `rows` in place of the one row's that `family` holds."""

    def __init__(self, family: Model, rows: Params, inputs: tuple[RowInput, ...]) -> None:
        super().__init__(family.name, discrete=family.discrete)
        self.family, self.rows, self._row_inputs = family, rows, inputs
        self.fixed = family.fixed | rows

    def __repr__(self) -> str:
        return f"{self.name}({', '.join(f'{name}=<by row>' for name in self.rows)})"

    def sample(self, params: Any, rng: Any, n: int, *, start: Any = None) -> Array:
        """Draw a response for each row. `n` must be the number of rows."""
        self._check_length(n, len(self._row_inputs[0].missing))
        values = self.family._complete(params) | self.rows
        return np.asarray(self.family._draw(values, as_generator(rng), (n,)), dtype=float)


class TakesRows(Model):
    """Called with a value of some parameter for each row, a family's class makes a `Predicted`."""

    def __new__(cls, *args: Any, **kwargs: Any) -> Self:
        is_ours = cls.__name__ in _TAKE_ROWS and cls.__module__.startswith("cgof.")
        if is_ours and (args or kwargs):
            given = signature(cls.__init__).bind_partial(None, *args, **kwargs).arguments
            names = [name for name in given if name not in _NOT_PREDICTED and varies(given[name])]
            if names or isinstance(given.get("family"), Predicted):
                del given["self"]
                return predicted(cls, given, names, cls.__name__, ("p", "zero"))  # type: ignore[return-value]
        return super().__new__(cls)


def varies(value: Any) -> bool:
    return bool(np.prod(np.shape(value)) > 1)


def predicted(
    build: Callable[..., Model], given: Params, names: list[str], label: str, chances: Any
) -> Predicted:
    """Read the arguments `names` of `build` row by row. Those among `chances` are probabilities."""
    rows, inputs, inner = Params(), tuple[RowInput, ...](), given.get("family")
    for name in names:
        read = _read_chance if name in chances else read_by_row
        values, row_input = read(given[name], f"the {name} of {label}")
        rows[name] = np.where(values == 0, _LEAST, values) if name == "mu" else values
        inputs += (row_input,)
    if isinstance(inner, Predicted):
        given, inputs = given | {"family": inner.family}, inputs + inner._row_inputs
    if not (complete := np.flatnonzero(~aligned(inputs).missing)).size:
        raise ValueError(f"Every row of {label} has a missing value. Check the predictions.")

    def member(row: int) -> Model:
        try:
            return build(**given | {name: values[row] for name, values in rows.items()})
        except ValueError as error:
            raise ValueError(f"In row {row}: {error}") from None

    # A row in the middle suits the family best as a start. The extreme ones check all the rest.
    ranks = [len(complete) // 2, 0, -1]
    places = [complete[np.argpartition(v[complete], ranks)[ranks]] for v in rows.values()]
    family = _widest([member(row) for row in np.concat(places or [complete[:1]])])
    return Predicted(family, getattr(inner, "rows", {}) | rows, inputs + family._row_inputs)


def _read_chance(given: Any, role: str) -> tuple[HostArray, RowInput]:
    chances, row_input = read_chances(given, role, of_one_event=True)
    return np.clip(chances, _LEAST, _MOST), row_input


def _widest(members: list[Model]) -> Model:
    """Return the member that allows most, with each end of the support open that differs by row."""
    lows, highs = np.array([[m._support.low.item(), m._support.high.item()] for m in members]).T
    widest = members[np.lexsort((-highs, lows))[0]]
    widest._support = Support(*(end[0] if (end == end[0]).all() else None for end in (lows, highs)))
    return widest
