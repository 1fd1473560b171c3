"""Seeded runs of a test on fresh data, and the tables that they fill."""

import warnings
import zlib
from collections import Counter
from dataclasses import dataclass

import numpy as np
from scipy import stats

import cgof

ALPHA = 0.05
CONFIDENCE = 0.999
"""Of the binomial bound on one cell. It is wide because about a hundred cells must meet it."""


@dataclass(frozen=True)
class Cell:
    """What one test made of many data sets. A run that raises counts as no rejection."""

    name: str
    runs: int
    rejections: int
    errors: int
    messages: Counter
    routes: Counter

    @property
    def rate(self):
        return self.rejections / self.runs

    @property
    def holds_level(self):
        return not self.errors and self.rejections <= stats.binom.ppf(CONFIDENCE, self.runs, ALPHA)

    def __str__(self):
        return f"{100 * self.rate:.1f}"


def run_once(name, index, draw, test):
    """Return the verdict, the messages and the route of one run, seeded by its name and index."""
    rng = np.random.default_rng([zlib.crc32(name.encode()), index])
    data = draw(rng)
    with warnings.catch_warnings(record=True) as caught:
        warnings.simplefilter("always")
        try:
            result = test(data, rng)
        except ValueError as error:
            return None, [f"error: {error}"], "error"
    messages = [f"{each.category.__name__}: {each.message}" for each in caught]
    if not isinstance(result, cgof.Result):
        return bool(result <= ALPHA), messages, "peer"
    rank = "exact" if result.rank is None else "low-rank"
    return result.reject, messages, f"{result.bootstrap}, {rank}"


def measure(name, draw, test, runs):
    """Run `test(draw(rng), rng)`, which gives a result or a p-value.

    Cells of one name see the same data sets.
    """
    verdicts, messages, routes = zip(
        *(run_once(name, index, draw, test) for index in range(runs)), strict=True
    )
    kinds = Counter(kind for each in messages for kind in {_kind(message) for message in each})
    return Cell(name, runs, verdicts.count(True), verdicts.count(None), kinds, Counter(routes))


def measure_level(name, draw, test, runs, coarse=False):
    """Return the cells, and whether the last is from 3.5% to 6.5%, or less if `coarse`.

    Chance alone puts one cell in thirty outside, so a stray one gets 4,000 fresh runs, once.
    """

    def is_within(cell):
        return (0 if coarse else 0.035) <= cell.rejections / (cell.runs - cell.errors) <= 0.065

    cells = [measure(name, draw, test, runs)]
    if not is_within(cells[0]):
        cells.append(measure(f"{name}, afresh", draw, test, 4000))
    return cells, is_within(cells[-1])


def _kind(message):
    return "".join("#" if letter.isdigit() else letter for letter in message[:100])


def using(function, model, **options):
    """Return one of cgof's tests as a function of the data and a generator."""
    return lambda data, rng: function(data, model, rng=rng, progress=False, **options)


def sample_of(distribution, size):
    return lambda rng: distribution.rvs(size=size, random_state=rng)


def show(title, header, rows):
    """Print a Markdown table of percentages, and under it every warning and error."""
    print(f"\n\n{title}\n")
    for row in (header, ["---"] * len(header), *rows):
        print("| " + " | ".join(map(str, row)) + " |")
    print()
    for cell in (entry for row in rows for entry in row if isinstance(entry, Cell)):
        for message, count in cell.messages.items():
            print(f"- {cell.name}, {count} of {cell.runs} runs: {message}")
