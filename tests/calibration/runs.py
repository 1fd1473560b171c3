"""Seeded runs of a test on fresh data, and the tables that they fill."""

import warnings
import zlib
from collections import Counter
from dataclasses import dataclass

import numpy as np
from scipy import stats

import cgof

ALPHA = 0.05
RISK = 0.01
"""That chance alone fails a table of levels, all of which are right."""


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
    cell = Cell(name, runs, verdicts.count(True), verdicts.count(None), kinds, Counter(routes))
    print(f"Measured {name}: {cell} in {runs} runs, {cell.errors} refused", flush=True)
    return cell


def wrong_levels(cells, may_be_lower=()):
    """Name the cells that are too far from 5%, and the table itself if its mean is too high."""
    tail, wrong = RISK / (2 * len(cells) + 1), []
    for cell in cells:
        low, high = stats.binom.ppf([tail, 1 - tail], cell.runs - cell.errors, ALPHA)
        if cell.rejections > high or (cell.rejections < low and cell.name not in may_be_lower):
            wrong.append(f"{cell.name}: {cell}")
    rejections, runs = np.sum([(cell.rejections, cell.runs - cell.errors) for cell in cells], 0)
    # A bootstrap is not exact, and in so many runs a harmless excess would show.
    if rejections > stats.binom.ppf(1 - tail, runs, 1.1 * ALPHA):
        wrong.append(f"all together: {100 * rejections / runs:.1f}")
    return wrong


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
