"""Pair the data with what a model holds for each row, such as trials or covariates."""

from collections.abc import Callable, Sequence
from dataclasses import replace
from typing import Any, TypeVar

from cgof._arrays import HostArray
from cgof._data.alignment import RowInput
from cgof._data.frequencies import each_observation
from cgof._data.read import Data
from cgof.models._record import ModelRecord

_Model = TypeVar("_Model", bound=ModelRecord)
Reader = Callable[[Any, str, Sequence[RowInput]], Data]


def read_beside(read: Reader, data: Any, model: _Model, nan_policy: str) -> tuple[Data, _Model]:
    """Read the data, and return it and the model with only the rows to be tested."""
    table = read(data, nan_policy, model._row_inputs)
    return table, model if table.kept_rows is None else model._take(table.kept_rows)


def only_rows(data: Data, model: _Model, rows: HostArray) -> tuple[Data, _Model]:
    """Keep some rows of data and a model that are paired already."""
    return data.take(rows), model._take(rows)


def repeated(data: Data, model: _Model, needed_by: str) -> tuple[Data, _Model]:
    """Write out a frequency table, so that each row of both is one observation."""
    if data.frequencies is None:
        return data, model
    rows = each_observation(data.frequencies, needed_by)
    return only_rows(replace(data, frequencies=None), model, rows)
