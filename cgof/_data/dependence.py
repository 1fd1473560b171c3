"""The arguments `serial` and `groups`: which rows may depend on each other."""

from dataclasses import dataclass
from typing import Any, NamedTuple

import numpy as np

from cgof._arrays import HostArray
from cgof._data.alignment import RowInput
from cgof._data.containers import AS_CHAINS, is_a
from cgof._data.groups import read_groups
from cgof._data.neighbours import rank_scores

_FEWEST_ROWS = 10


class Dependence(NamedTuple):
    """As the user declared it, for every row of the input."""

    serial: bool
    labels: HostArray | None
    inputs: tuple[RowInput, ...]


class Declared(NamedTuple):
    """Any data, on its way to be read, with the dependence of its rows."""

    data: Any
    dependence: Dependence


def declared(data: Any, dependence: Dependence | None) -> Any:
    return data if dependence is None else Declared(data, dependence)


def read_dependence(data: Any, serial: Any, groups: Any) -> Dependence | None:
    """Return None for independent rows."""
    if not isinstance(serial, bool | np.bool_):
        raise TypeError(
            f"serial must be True or False, not {serial!r:.60}. Sort the rows by time, and pass "
            "serial=True: the order of the dependence is found from the data."
        )
    if not serial and groups is None:
        return None
    shape = tuple(getattr(data, "shape", ()))
    if len(shape) > 2 or (len(shape) == 2 and shape[1] > _FEWEST_ROWS * shape[0] > 0):
        raise ValueError(f"data has shape {shape}, but must have a row for each draw. {AS_CHAINS}")
    if is_a(data, "scipy.stats", "CensoredData"):
        raise TypeError(
            "CensoredData does not keep the order of its rows, which serial= and groups= need. Use "
            "cgof.Intervals(time, np.where(censored, np.inf, time))."
        )
    if groups is None:
        return Dependence(True, None, ())
    labels, rows = read_groups(_for_the_rows_of(data, groups))
    return Dependence(bool(serial), labels.values, (rows,))


def _for_the_rows_of(fit: Any, groups: Any) -> Any:
    """A statsmodels formula drops rows with missing values, which the frame's column still has."""
    used = getattr(getattr(getattr(fit, "model", None), "data", None), "row_labels", None)
    if not (is_a(groups, "pandas", "Series") and is_a(used, "pandas", "Index")):
        return groups
    return groups[groups.index.isin(used)]


@dataclass(frozen=True)
class Runs:
    """The rows that are tested, put group by group. A lone series is one group."""

    serial: bool
    order: HostArray
    """Sorts the rows by group, and keeps their order within each."""
    sizes: HostArray

    @classmethod
    def of(cls, dependence: Dependence, n: int, kept_rows: HostArray | None) -> "Runs":
        labels = np.zeros(n)
        if dependence.labels is not None:
            labels = dependence.labels if kept_rows is None else dependence.labels[kept_rows]
        _, firsts, codes = np.unique(labels, return_index=True, return_inverse=True)
        # In the order in which they appear, so that what the groups are called changes nothing.
        order = np.argsort(firsts[codes], kind="stable")
        return cls(dependence.serial, order, np.bincount(codes)[np.argsort(firsts)])

    @property
    def starts(self) -> HostArray:
        return np.cumsum(self.sizes) - self.sizes

    @property
    def positions(self) -> HostArray:
        """How many rows of its group come before each sorted row."""
        return np.arange(len(self.order)) - np.repeat(self.starts, self.sizes)

    def check(self, values: HostArray, n: int) -> None:
        if not self.serial and len(self.sizes) == 1:
            raise ValueError(
                "There is only one group, so nothing shows how far its rows depend on each other. "
                "Check the labels in groups. If the rows are in time order, pass serial=True."
            )
        if n < _FEWEST_ROWS:
            raise ValueError(
                f"The data is too short to show how its rows depend on each other: it has shape "
                f"{values.shape}, and {_FEWEST_ROWS} rows are needed."
            )
        if not np.ptp(values, axis=0).any():
            raise ValueError(
                "The data is constant, so nothing shows how its rows depend on each other. If it "
                "is a Markov chain, it never moved: shorten its step."
            )

    def design_effect(self, columns: HostArray) -> float:
        """Return how many rows are worth one independent row, at worst, in `(n, d)` columns.

        It is the integrated autocorrelation time, summed while pairs of lags stay positive (Geyer
        1992), of the normal scores of each column's ranks, of their sizes, and of the total size.
        Rows of a group are neighbours here, so the sum counts their correlation too. The groups
        are shuffled, since they are often sorted by their values.
        """
        places = np.repeat(np.random.default_rng(0).permutation(len(self.sizes)), self.sizes)
        z = rank_scores(columns[self.order[np.argsort(places, kind="stable")]])
        z = np.hstack([z, np.abs(z), np.sum(z * z, axis=1, keepdims=True)])
        times, n = [1.0], len(z)
        for column in z.T[np.ptp(z, axis=0) > 1e-9]:
            lags = np.fft.irfft(np.abs(np.fft.rfft(column - column.mean(), 2 * n)) ** 2)
            pairs = lags[: n - n % 2].reshape(-1, 2).sum(axis=1) / lags[0]
            times.append(2 * np.maximum(np.minimum.accumulate(pairs), 0).sum() - 1)
        return float(max(times))


def effective_count(sizes: HostArray) -> float:
    """Return the number of equal groups that these are worth (Kish 1965)."""
    return float(sizes.sum() ** 2 / (sizes @ sizes))
