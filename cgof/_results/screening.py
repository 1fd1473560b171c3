"""What `screen` returns."""

from collections.abc import Callable, Iterator
from dataclasses import dataclass, field
from functools import cached_property, partial
from typing import Any

import cloudpickle
import numpy as np

from cgof._arrays import HostArray
from cgof._results import plain
from cgof._results.plots import plot_screening
from cgof._results.record import Result
from cgof._results.text import notebook, screening_text


@dataclass(frozen=True, kw_only=True, eq=False)
class Screening:
    """The verdicts on many columns. `screen` makes it.

    ``screening[name]`` is that column's `Result`, which is worked out anew and has the same
    p-value. Its verdict is on that column alone, with no allowance for the others. For a column
    that could not be tested it raises a ValueError with the reason.

    Attributes
    ----------
    names : list
        The columns' labels, the dict's keys, or 0, 1, ... The three arrays are in this order.
    pvalues : numpy.ndarray
        Each column's own. It is NaN for one that was not tested.
    adjusted : numpy.ndarray
        By the rule of Benjamini and Hochberg, over the columns that were tested.
    n_resamples : numpy.ndarray
        The replicates behind each p-value.
    alpha : float
        The false discovery rate.
    model : str
        The name of the family.
    reasons : dict
        By name, why a column was not tested.
    warnings : tuple of str
        The commonest warnings of the tests.
    """

    names: list[Any]
    pvalues: HostArray
    adjusted: HostArray
    n_resamples: HostArray
    alpha: float
    model: str
    reasons: dict[Any, str]
    warnings: tuple[str, ...]
    _order: list[int] = field(repr=False)
    _result: Callable[[int, int], Result] = field(repr=False)
    _glance: Callable[[int], Result | None] = field(repr=False)

    @property
    def rejected(self) -> list[Any]:
        """The names of the columns whose adjusted p-value is `alpha` or less, worst first."""
        return [self.names[index] for index in self._order if self.adjusted[index] <= self.alpha]

    def __getitem__(self, name: Any) -> Result:
        if name in self.reasons:
            raise ValueError(f"{name!r} could not be tested. {self.reasons[name]}")
        if name not in self.names:
            raise KeyError(f"No column is named {name!r}. The names start {self.names[:5]}.")
        index = self.names.index(name)
        with np.errstate(all="ignore"):
            return self._result(index, int(self.n_resamples[index]))

    def __iter__(self) -> Iterator[Any]:
        return iter(self.names)

    def __len__(self) -> int:
        return len(self.names)

    def plot(self, axes: Any = None) -> Any:
        """Draw the p-values against those that chance would give, and name the worst columns.

        If the family fits every column, the points follow the diagonal. It needs Matplotlib.

        Parameters
        ----------
        axes : matplotlib.axes.Axes, optional
            Where to draw. The default is a new figure.

        Returns
        -------
        matplotlib.axes.Axes
        """
        return plot_screening.draw(self, axes)

    def to_dict(self) -> dict[str, Any]:
        """Return the screen as plain values, which are valid JSON.

        Returns
        -------
        dict
            It has ``model``, ``alpha``, ``rejected``, ``warnings`` and ``columns``: a list in the
            order given, from which a data frame can be made. Each entry has the ``name``,
            ``pvalue``, ``adjusted``, ``reject``, ``n_resamples``, and the ``reason`` why it was
            not tested. A name that is no integer becomes text.
        """
        keys = "name", "pvalue", "adjusted", "reject", "n_resamples", "reason"
        arrays = self.pvalues, self.adjusted, self.adjusted <= self.alpha, self.n_resamples
        reasons = map(self.reasons.get, self.names)
        rows = zip(map(_plain_name, self.names), *map(plain.values, arrays), reasons, strict=True)
        return {
            "model": self.model,
            "alpha": self.alpha,
            "rejected": list(map(_plain_name, self.rejected)),
            "warnings": list(self.warnings),
            "columns": [dict(zip(keys, row, strict=True)) for row in rows],
        }

    @cached_property
    def _table(self) -> list[tuple[str, ...]]:
        return screening_text.table(self)

    def __repr__(self) -> str:
        return screening_text.describe(self)

    def _repr_html_(self) -> str:
        return notebook.describe_screening(self)

    def __reduce__(self) -> tuple[Any, ...]:
        # The model may be made of lambdas.
        fields = {name: getattr(self, name) for name in self.__dataclass_fields__}
        return _load, (cloudpickle.dumps(partial(Screening, **fields)),)


def _load(payload: bytes) -> Any:
    return cloudpickle.loads(payload)()


def _plain_name(name: Any) -> int | str:
    return int(name) if isinstance(name, int | np.integer) else str(name)
