"""Unordered classes."""

import copy
from dataclasses import replace
from typing import Any, Self

import numpy as np

from cgof._arrays import Array, HostArray, is_array
from cgof._arrays.backend import to_host
from cgof._data.alignment import RowInput, labels_of
from cgof._data.chances import read_chances
from cgof._data.containers import unpack
from cgof._data.covariates import read_covariates
from cgof._data.dependence import Declared
from cgof._data.frequencies import Tallied
from cgof._data.intervals import read_observations
from cgof._data.read import Data, read_declared
from cgof._execution.streams import as_generator
from cgof.models._predictions.predicted import ForCompositeTest

_NAME_THEM = "Name the columns of p with classes=, such as a classifier's classes_."


class Categorical(ForCompositeTest):
    """Labels with no order, such as a classifier predicts. Only `composite_test` takes it.

    In a `Regression`, with covariates for `p`, it is the multinomial logit, and the first class is
    the reference.

    Parameters
    ----------
    p : array of shape (classes,) or (n, classes), optional
        The chance of each class: for all rows, or for each, as from ``predict_proba``. It is held
        fixed if given, and else estimated.
    classes : sequence, optional
        The label of each column, as in scikit-learn's ``classes_``. By default whole numbers index
        the columns, and other labels are taken in sorted order if all of them occur.

    Examples
    --------
    >>> import cgof
    >>> die = cgof.models.Categorical([1 / 6] * 6, classes=range(1, 7))
    >>> cgof.composite_test([1, 2, 3, 4, 5, 6], die, frequencies=[9, 8, 11, 9, 7, 36], rng=0).reject
    True
    """

    def __init__(self, p: Any = None, *, classes: Any = None) -> None:
        super().__init__("Categorical", discrete=True)
        self.bounds, self.init = {"p": (0.0, 1.0)}, {"p": None}
        self.classes = None if classes is None else list(np.array(to_host(classes), dtype=object))
        self._headers = list(getattr(p, "columns", ()))
        if p is not None:
            self.fixed["p"], rows = read_chances(p, "the p of Categorical")
            if self.fixed["p"].ndim == 2:
                self._by_row, self._row_inputs = ("p",), (rows,)
            size = self.fixed["p"].shape[-1]
            if self.classes is not None and not len(self.classes) == len(set(self.classes)) == size:
                raise ValueError(
                    f"p has chances of {size} classes, so classes must list {size} different "
                    f"labels, not {classes!r:.80}."
                )

    def __repr__(self) -> str:
        return f"{self.name}({''.join(f'p=<shape {p.shape}>' for p in self.fixed.values())})"

    def sample(self, params: Any, rng: Any, n: int, *, start: Any = None) -> Array:
        """Draw `n` labels. With chances for each row, `n` must be the number of rows."""
        chances = to_host((dict(params) | self.fixed)["p"]).astype(float)
        self._check_length(n, len(chances) if chances.ndim > 1 else n)
        drawn = classes_at(running_sums(chances), as_generator(rng).random(n))
        return drawn if self.classes is None else np.array(self.classes)[drawn]

    def _numbered(self, data: Data, levels: tuple[str, ...] | None) -> tuple[Data, Self]:
        """Put each label's column in its place, and return the family with its classes named."""
        seen, places = np.unique(data.values, return_inverse=True)
        labels = [_key(levels[int(each)] if levels else each) for each in seen.tolist()]
        named = copy.copy(self)
        named.classes = classes = self.classes or self._classes_for(labels)
        columns = {key: k for k, each in enumerate(classes) for key in (str(each), _key(each))}
        if unknown := [index for index, label in enumerate(labels) if label not in columns]:
            row = data.input_row(int((places == unknown[0]).argmax()))
            raise ValueError(
                f"Row {row} has the label {labels[unknown[0]]!r}, which is not among the classes "
                f"of {self.name}, {classes!r:.80}. Correct it, or name the classes with "
                "models.Categorical(p, classes=...)."
            )
        numbers = np.array([columns[label] for label in labels], dtype=float)
        return replace(data, values=numbers[places].reshape(-1, 1)), named

    def _classes_for(self, labels: list[Any]) -> list[Any]:
        are_whole = all(isinstance(label, int) for label in labels)
        in_order = sorted(labels, key=lambda label: (isinstance(label, str), label))
        if not self.fixed:
            return in_order
        if set(labels) <= set(map(_key, self._headers)):
            return self._headers
        if len(labels) != (size := self.fixed["p"].shape[-1]) and not are_whole:
            raise ValueError(
                f"The data has {len(labels)} different labels, and p has {size} columns, so it is "
                f"not clear which is which. {_NAME_THEM}"
            )
        return list(range(size)) if are_whole else in_order


def read_labels(given: Any, nan_policy: str, beside: Any = ()) -> Data:
    """Read text or categories as their places among the levels, and numbers as they are."""
    if isinstance(given, Declared):
        return read_declared(read_labels, given, nan_policy, beside)
    raw = given.data if isinstance(given, Tallied) else given
    if len(columns := read_covariates(raw, "the data")) != 1:
        raise ValueError(
            f"The data must be one column of labels, but it has {len(columns)}. If they are "
            "one-hot, pass data.argmax(axis=1)."
        )
    values = columns[0].values
    index = RowInput("the data", np.zeros(len(values), dtype=bool), labels_of(raw))
    coded = given._replace(data=values) if isinstance(given, Tallied) else values
    data = read_observations(coded, nan_policy, [index, *beside])
    is_foreign = is_array(raw) and not isinstance(raw, np.ndarray)
    return replace(data, like=unpack(raw).like) if is_foreign else data


def levels_of(given: Any) -> tuple[str, ...] | None:
    while isinstance(given, Tallied | Declared):
        given = given.data
    return read_covariates(given, "the data")[0].levels


def running_sums(chances: HostArray) -> HostArray:
    """Return `(rows, classes)` cumulative chances, of which the last is exactly 1."""
    sums = np.cumsum(np.atleast_2d(chances), axis=1)
    sums /= sums[:, -1:].copy()
    return sums


def classes_at(sums: HostArray, levels: HostArray) -> HostArray:
    """Invert each row's `running_sums` at `(..., n)` uniform levels, by bisection."""
    flat, size = sums.ravel(), sums.shape[1]
    firsts = size * np.arange(len(sums))
    places = np.broadcast_to(firsts, levels.shape).copy()
    while size > 1:
        half = size // 2
        places += half * (flat[half - 1 :].take(places) <= levels)
        size -= half
    return places - firsts


def _key(label: Any) -> Any:
    """Let 1, 1.0, True and the category "1" name one class."""
    try:
        number = float(label)
    except (TypeError, ValueError):
        return str(label)
    return int(number) if number.is_integer() else number if np.isfinite(number) else str(label)
