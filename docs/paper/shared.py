"""What the figures share: sizes, seeded repeats, and rejection rates with their error bars."""

import zlib
from collections.abc import Callable, Iterator, Mapping, Sequence
from dataclasses import dataclass
from functools import partial
from typing import Any, NamedTuple, TypeVar

import numpy as np
from matplotlib.axes import Axes
from matplotlib.figure import Figure
from scipy import stats

import cgof

ALPHA = 0.05
BLUE, ORANGE, GREEN, PINK = "#0072b2", "#d55e00", "#009e73", "#cc79a7"
STYLES: dict[str, dict[str, Any]] = {
    "parametric": {"color": BLUE, "marker": "o"},
    "wild": {"color": ORANGE, "marker": "s", "linestyle": "--"},
    "corrected": {"color": GREEN, "marker": "^", "linestyle": "-."},
    "composite_test": {"color": "black", "marker": "D"},
}

T = TypeVar("T")
Test = Callable[..., Any]
"""Maps data and the keyword `rng` to a result with `reject` and `warnings`."""


@dataclass(frozen=True)
class Size:
    """How much work to do: "token" for CI, "default" for the manual, or the "paper"'s counts."""

    name: str

    def pick(self, token: T, default: T, paper: T) -> T:
        return {"token": token, "default": default, "paper": paper}[self.name]

    def repeats(self, default: int = 500, paper: int = 4000) -> int:
        return self.pick(2, default, paper)

    def grid(self, *values: T) -> tuple[T, ...]:
        return self.pick(values[:2], values, values)

    def resamples(self, bootstrap: str = "parametric") -> int:
        if bootstrap == "parametric":
            return self.pick(19, 39, 300)
        return self.pick(19, 199, 500)

    def test(self, function: Test, model: Any, bootstrap: str = "parametric", **rest: Any) -> Test:
        """Bind `ksd_test` or `mmd_test`. Low rank saves time on long data in one dimension."""

        def bound(data: np.ndarray, rng: np.random.Generator) -> Any:
            low_rank = self.name != "paper" and data.ndim == 1 and len(data) > 100
            options = {"n_resamples": self.resamples(bootstrap), "rank": 32 if low_rank else None}
            return function(data, model, bootstrap=bootstrap, rng=rng, **options | rest)

        return bound

    def front_door(self, model: Any) -> Test:
        return partial(cgof.composite_test, model=model, n_resamples=self.resamples())


def generators(name: str, count: int) -> Iterator[np.random.Generator]:
    """Yield a stream for each repeat, which depends on its name and number alone."""
    for repeat in range(count):
        yield np.random.default_rng([zlib.crc32(name.encode()), repeat])


class Verdict(NamedTuple):
    reject: bool
    warned: bool

    @classmethod
    def of(cls, result: Any) -> "Verdict":
        return cls(result.reject, bool(result.warnings))


@dataclass(frozen=True)
class Rates:
    """How many of `repeats` runs rejected, and how many warned, by test and value of `x`."""

    title: str
    x_label: str
    x: Sequence[float]
    repeats: int
    rejected: dict[str, np.ndarray]
    warned: dict[str, np.ndarray]

    def print(self) -> None:
        print(f"\n{self.title}: share rejected of {self.repeats}")
        print(f"{self.x_label:>28}", *(f"{value:6.3g}" for value in self.x))
        for label, counts in self.rejected.items():
            warned = self.warned[label]
            note = f"  runs that warned: {warned}" if warned.any() else ""
            print(f"{label:>28}", *(f"{count / self.repeats:6.3f}" for count in counts), note)

    def plot(self, axes: Axes, styles: Mapping[str, Any] = STYLES, log: bool = False) -> None:
        """Draw the tests that have a style, with 95% Wilson intervals."""
        for label in filter(self.rejected.__contains__, styles):
            counts = self.rejected[label]
            tests = [stats.binomtest(int(count), self.repeats) for count in counts]
            ends = np.array([test.proportion_ci(method="wilson") for test in tests]).T
            rate = counts / self.repeats
            style = _BARS | {"label": label} | styles[label]
            axes.errorbar(self.x, rate, abs(ends - rate), **style)
        axes.axhline(ALPHA, color="grey", linewidth=0.8, linestyle=":")
        axes.set(title=self.title, xlabel=self.x_label, ylim=(-0.03, 1.03))
        if log:
            axes.set_xscale("log")
            axes.set_xticks(self.x, [f"{value:g}" for value in self.x])
            axes.minorticks_off()


_BARS = {"markersize": 3.5, "linewidth": 1.3, "elinewidth": 0.7, "capsize": 1.5}


def rejection_rates(
    title: str,
    x_label: str,
    x: Sequence[Any],
    sample: Callable[[np.random.Generator, Any], np.ndarray],
    tests: Mapping[str, Test],
    repeats: int,
) -> Rates:
    """Run every test on the same `repeats` data sets `sample(rng, value)`, for each value of x."""
    runs = {label: [[] for _ in x] for label in tests}
    for index, value in enumerate(x):
        for rng in generators(f"{title} {value}", repeats):
            data = sample(rng, value)
            for (label, test), child in zip(tests.items(), rng.spawn(len(tests)), strict=True):
                runs[label][index].append(Verdict.of(test(data, rng=child)))
    return tally(title, x_label, x, runs)


def tally(
    title: str, x_label: str, x: Sequence[float], runs: Mapping[str, list[list[Verdict]]]
) -> Rates:
    """Count the verdicts in `runs[label][index of x][repeat]`."""
    verdicts = np.array(list(runs.values()), dtype=bool)
    rejected, warned = (dict(zip(runs, verdicts[..., i].sum(-1), strict=True)) for i in (0, 1))
    return Rates(title, x_label, x, verdicts.shape[2], rejected, warned)


def panels(rows: int, columns: int, **options: Any) -> tuple[Figure, Any]:
    size = (max(6.0, 3.1 * columns), 0.7 + 2.6 * rows)
    figure = Figure(figsize=size, layout="constrained")
    return figure, figure.subplots(rows, columns, **options)


def legend(figure: Figure, columns: int = 4) -> None:
    """Put one legend, for all panels, below them."""
    entries = {}
    for axes in figure.axes:
        handles, labels = axes.get_legend_handles_labels()
        entries.update(zip(labels, handles, strict=True))
    figure.legend(entries.values(), entries, loc="outside lower center", ncols=columns)
