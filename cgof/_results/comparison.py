"""What `compare` returns."""

import math
from collections.abc import Iterable, Iterator
from dataclasses import dataclass
from typing import Any

from cgof._results.plots import figure
from cgof._results.record import Result
from cgof._results.text import comparison_text, notebook


@dataclass(frozen=True)
class Row:
    """One family: its result, and any reason why it has none or why that is set aside."""

    name: str
    result: Result | None = None
    aic: float | None = None
    """On the reading of the data that all the families share."""
    reason: str | None = None

    @property
    def is_ranked(self) -> bool:
        return self.aic is not None and math.isfinite(self.aic)

    @property
    def has_two_values(self) -> bool:
        """Whether it was set aside on data that one chance describes in full."""
        gap = self.result._gap() if self.result and self.reason else None
        return gap is not None and gap.of_two_values

    def rank(self) -> tuple[int, float]:
        if self.is_ranked:
            return 0, self.aic or 0.0
        return 1 if self.result else 2, 0.0


class Comparison:
    """The verdicts on several families, in the order of their AICs. `compare` makes it.

    ``comparison[name]`` is that family's `Result`. For a family that could not be tested it raises
    a ValueError with the reason. Iterating gives every name: first those that have an AIC, then
    those with only a verdict, then those with neither.

    A result is set aside if it says nothing of the family: a mixture has collapsed on a few values,
    or the fit has no degrees of freedom left. It is then not plausible, and has no AIC.

    Attributes
    ----------
    alpha : float
        The level of each test.
    warnings : tuple of str
        The warnings of all the tests.
    """

    def __init__(self, _rows: Iterable[Row], _alpha: float, _warnings: tuple[str, ...]) -> None:
        self._rows = {row.name: row for row in sorted(_rows, key=Row.rank)}
        self.alpha, self.warnings = _alpha, _warnings
        self._labels: dict[str, str] = {}  # A row that shows its formula answers to its name too.

    @property
    def plausible(self) -> list[str]:
        """The names of the families that are not rejected, by AIC, and those without one last."""
        return [row.name for row in self._judged() if not self[row.name].reject]

    @property
    def best(self) -> Result | None:
        """The result of the first plausible family, or None if none fits."""
        return self[self.plausible[0]] if self.plausible else None

    @property
    def nearest(self) -> Result | None:
        """`best`, or else the rejected result with the smallest ``misfit.size``.

        It is None only if no family could be judged.
        """
        return next((self[name] for name in self.plausible or self._rejected()), None)

    def __getitem__(self, name: str) -> Result:
        if (name := self._labels.get(name, name)) not in self._rows:
            raise KeyError(f"No family is named {name!r}. The names are {list(self)}.")
        row = self._rows[name]
        if row.result is None:
            raise ValueError(f"{name} could not be tested. {row.reason}")
        return row.result

    def __iter__(self) -> Iterator[str]:
        return iter(self._rows)

    def __len__(self) -> int:
        return len(self._rows)

    def plot(self, axes: Any = None) -> Any:
        """Draw the data with up to four leading fits: the plausible ones, then the nearest others.

        Censored data is drawn as a survival curve, and several columns by the first two. For
        regressions it shows each one's residuals against normal quantiles. It needs Matplotlib.

        Parameters
        ----------
        axes : matplotlib.axes.Axes, optional
            Where to draw. The default is a new figure.

        Returns
        -------
        matplotlib.axes.Axes
        """
        names = self.plausible + self._rejected() or [row.name for row in self._tested()]
        if not names:
            raise ValueError("No family could be tested, so there is no fit to draw.")
        return figure.draw_comparison({name: self[name] for name in names}, axes)

    def to_dict(self) -> dict[str, Any]:
        """Return the comparison as plain values, which are valid JSON.

        Returns
        -------
        dict
            It has ``alpha``, ``plausible``, ``best`` and ``nearest`` (names, or None), ``warnings``
            and ``families``: a list in order, from which a data frame can be made. Each entry has
            the ``name``, ``aic``, ``delta_aic``, ``pvalue``, ``reject``, ``misfit``, ``params``,
            ``departure``, the ``reason`` why it was not tested or was set aside, and the whole
            ``result``. Any may be None.
        """
        return {
            "alpha": self.alpha,
            "plausible": self.plausible,
            "best": next(iter(self.plausible), None),
            "nearest": next(iter(self.plausible or self._rejected()), None),
            "warnings": list(self.warnings),
            "families": [self._entry(row) for row in self._rows.values()],
        }

    def _entry(self, row: Row) -> dict[str, Any]:
        result = row.result.to_dict() if row.result else {}
        return {
            "name": row.name,
            "aic": row.aic if row.is_ranked else None,
            "delta_aic": self._delta_aic(row),
            **{key: result.get(key) for key in ("pvalue", "reject", "misfit", "params")},
            "departure": comparison_text.failure(row.result) if row.result else None,
            "reason": row.reason,
            "result": result or None,
        }

    def _tested(self) -> list[Row]:
        return [row for row in self._rows.values() if row.result]

    def _judged(self) -> list[Row]:
        return [row for row in self._tested() if row.reason is None]

    def _rejected(self) -> list[str]:
        """Name the rejected families, the nearest first. Any with no misfit keep their order."""

        def distance(name: str) -> float:
            misfit = self[name].misfit
            return math.inf if misfit is None else misfit.size

        return sorted((row.name for row in self._judged() if self[row.name].reject), key=distance)

    def _delta_aic(self, row: Row) -> float | None:
        lowest = next(iter(self._rows.values())).aic
        return row.aic - lowest if row.is_ranked else None  # type: ignore[operator]

    def __repr__(self) -> str:
        return comparison_text.describe(self)

    def _repr_html_(self) -> str:
        return notebook.describe_comparison(self)
