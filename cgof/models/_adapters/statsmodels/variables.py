"""The variables behind the columns of a statsmodels design, so that a misfit can name them."""

import re
from typing import Any

import numpy as np

from cgof._data.covariates import Covariate, read_covariates

_QUOTED = re.compile(r"""Q\(["'](.+?)["']\)|`(.+?)`""")
_NAME = re.compile(r"(?<![\w.])[^\W\d]\w*(?![\w(=])")
_LEVEL = re.compile(r"\[[^\]]*\]")
_CATEGORICAL = re.compile(r"\bC\((\w+)\s*[,)]")


def variables(model: Any, columns: dict[str, Any]) -> tuple[Covariate, ...]:
    """Return what the formula mentions, such as `age` for each column of `bs(age, df=4)`.

    A column that mentions no variable of the frame stands for itself.
    """
    frame = getattr(model.data, "frame", None)
    dropped = getattr(model.data, "missing_row_idx", None)
    found: dict[str, Covariate] = {}
    for column, values in columns.items():
        sources = {
            name: _variable(frame, name, [] if dropped is None else dropped, len(values))
            for name in _mentioned(column)
            if name not in found
        }
        found |= {name: each for name, each in sources.items() if each is not None}
        if not found.keys() & _mentioned(column):
            found[column] = Covariate(column, values)
        for name in found.keys() & _CATEGORICAL.findall(column):
            found[name] = _as_categories(found[name])
    return tuple(found.values())


def _mentioned(column: str) -> list[str]:
    quoted = ["".join(groups) for groups in _QUOTED.findall(column)]
    return quoted + _NAME.findall(_LEVEL.sub("", _QUOTED.sub("", column)))


def _variable(frame: Any, name: str, dropped: Any, n: int) -> Covariate | None:
    if frame is None:
        return None
    try:
        (covariate,) = read_covariates({name: frame[name]}, "the formula's data")
    except (KeyError, TypeError, ValueError):
        return None  # It is no column, or one that only the formula made numbers of.
    if len(covariate.values) != n + len(dropped):
        return None
    covariate = covariate.take(np.delete(np.arange(len(covariate.values)), dropped))
    return None if np.isnan(covariate.values).any() else covariate


def _as_categories(covariate: Covariate) -> Covariate:
    if covariate.levels is not None:
        return covariate
    levels, codes = np.unique(covariate.values, return_inverse=True)
    return Covariate(covariate.name, codes.astype(float), tuple(f"{each:g}" for each in levels))
