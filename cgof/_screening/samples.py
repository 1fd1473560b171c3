"""The columns of a screen, by name. Each is read only when it is tested."""

from collections import Counter
from collections.abc import Mapping
from copy import copy
from dataclasses import dataclass, replace
from typing import Any

import numpy as np

from cgof._data.containers import is_a, unpack
from cgof._data.resolution import Rounding
from cgof._engine.options import Resampling
from cgof._recipes.composite import composite
from cgof._results.record import Result


@dataclass(frozen=True)
class ScreenedSample:
    """One column, with all that its test needs."""

    values: Any
    model: object
    recorded: Rounding
    nan_policy: str
    seed: tuple[int, int]

    def test(self, resampling: Resampling) -> Result:
        return composite(
            self.values,
            self.model,
            self.recorded,
            resampling,
            nan_policy=self.nan_policy,
            rng=self.seed,
        )


def named_columns(samples: Any) -> dict[Any, Any]:
    """Take copies, since a column is read again whenever its result is asked for."""
    if isinstance(samples, Mapping):
        pairs = [(name, copy(values)) for name, values in samples.items()]
    elif is_a(samples, "pandas", "DataFrame"):
        pairs = list(samples.copy().items())
    elif is_a(samples, "polars", "DataFrame"):
        pairs = list(samples.to_dict().items())
    elif is_a(samples, "pyarrow", "Table"):
        pairs = list(zip(samples.column_names, samples.columns, strict=True))
    elif isinstance(samples, list | tuple):
        raise TypeError(
            "samples is a list, which could hold either rows or columns. Pass "
            "dict(enumerate(samples)) if each item is a sample, or else numpy.array(samples)."
        )
    elif (table := unpack(copy(samples))).one_axis:
        raise ValueError("samples has only one axis. To test one column, use composite_test.")
    else:
        pairs = list(zip(table.names or range(len(table.columns)), table.columns, strict=True))
    if not pairs:
        raise ValueError("samples has no columns.")
    if len(named := dict(pairs)) < len(pairs):
        name, count = Counter(name for name, _ in pairs).most_common(1)[0]
        raise ValueError(f"{count} columns are named {name!r}. Give each a name of its own.")
    return named


def rounding_of_each(recorded: Rounding, count: int) -> list[Rounding]:
    if recorded.steps is None or not recorded.steps.ndim:
        return [recorded] * count
    if len(recorded.steps) != count:
        raise ValueError(
            f"resolution has {len(recorded.steps)} steps, but samples has {count} columns. "
            "Give one step, or one for each column."
        )
    return [replace(recorded, steps=np.asarray(step)) for step in recorded.steps]
