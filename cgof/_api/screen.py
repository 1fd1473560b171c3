"""Test many columns against one family, and list those that do not fit."""

import re
from collections.abc import Sequence
from contextlib import suppress
from functools import partial
from typing import Any, Literal

import numpy as np

from cgof._api.entry import entry_point
from cgof._arrays import HostArray
from cgof._arrays.backend import imported_libraries
from cgof._data.resolution import read_rounding
from cgof._engine.options import Resampling, read_resampling, resamples_for_a_verdict
from cgof._execution.arguments import check_choice
from cgof._execution.streams import read_rng
from cgof._execution.workers import check_fork
from cgof._results.record import Result
from cgof._results.screening import Screening
from cgof._screening.rounds import Tally, tally_of
from cgof._screening.samples import ScreenedSample, named_columns, rounding_of_each
from cgof._screening.shared import result_of, shared_nulls
from cgof.models._adapters.as_model import as_model
from cgof.models._prepare.prepared import Traits
from cgof.models._series.process import is_of_a_series

_MOST_WARNINGS = 3
_OPENING = 30
"""Warnings are of a kind if they start with so many like letters, names and numbers aside."""
_EXAMINED = 3
"""The worst columns are looked into for what else could explain a misfit, such as dependence."""


@entry_point
def screen(
    samples: Any,
    model: Any,
    *,
    resolution: Any = "auto",
    rounding: Literal["nearest", "down", "up", "difference"] = "nearest",
    n_resamples: int | Literal["auto"] = "auto",
    alpha: float = 0.05,
    rng: Any = None,
    nan_policy: Literal["raise", "omit", "propagate"] = "omit",
    workers: Any = 1,
    progress: bool | Literal["auto"] = "auto",
) -> Screening:
    """Find which of many columns a family does not fit, with few false discoveries.

    Each column gets a `composite_test`, with parameters of its own. The p-values are then adjusted
    for their number by the rule of Benjamini and Hochberg.

    Parameters
    ----------
    samples : data frame, array of shape (n, m), or dict
        Each column, or each entry of a dict, is one sample. A dict's may differ in length, and may
        be any data that `composite_test` takes. An array is read on the host.
    model : Model or scipy.stats family
        As for `composite_test`.
    n_resamples : int or "auto", default "auto"
        "auto" draws for each column until it is clear whether the column is listed at `alpha`. That
        is at most ``2 * m / alpha`` for m columns, or 999 if that is more, and under four million.
    alpha : float, default 0.05
        The false discovery rate: the expected share of the listed columns that do fit.
    nan_policy : {"omit", "raise", "propagate"}, default "omit"
        "omit" drops each column's own gaps. Otherwise a column with gaps is not tested.
    workers : int, concurrent.futures.Executor or dask Client, default 1
        Where the columns are tested. The result is the same for any.
    resolution, rounding, rng, progress
        As for `composite_test`. Columns that share their replicates are taken as exact if they are
        rounded to under 1/25 of their interquartile range. Each round has its own bar.

    Returns
    -------
    Screening
        It prints as a short table, worst first. ``names`` and the arrays ``pvalues``, ``adjusted``
        and ``n_resamples`` are in the order given, and ``rejected`` lists the names, worst first.
        ``screening[name]`` is one column's `Result`. It has ``plot()`` and ``to_dict()`` too. A
        column that cannot be tested has a p-value of NaN, and an entry in the dict ``reasons``.

    Examples
    --------
    >>> import numpy as np, cgof
    >>> sensors = np.random.default_rng(0).normal(size=(100, 50))
    >>> sensors[:, 7] **= 2
    >>> cgof.screen(sensors, cgof.models.Normal(), rng=0).rejected
    [7]
    """
    resampling = read_resampling(n_resamples, alpha, workers, progress)
    check_choice(nan_policy, "nan_policy", ("omit", "raise", "propagate"))
    named = named_columns(samples)
    family = None if is_of_a_series(model) else Traits(as_model(model))
    check_fork(workers, imported_libraries() if not family or family.has_user_functions else ())
    roundings = rounding_of_each(read_rounding(resolution, rounding), len(named))
    seed = int(read_rng(rng).integers(2**63))
    columns = [
        ScreenedSample(values, model, recorded, nan_policy, (seed, index))
        for index, (values, recorded) in enumerate(zip(named.values(), roundings, strict=True))
    ]
    groups = list(shared_nulls(columns, family)) if family else []
    tally = tally_of(columns, groups, resampling)

    names, evidence, adjusted = list(named), tally.evidence, tally.adjusted
    order = np.lexsort((-evidence.statistic, tally.pvalues)).tolist()
    glance = partial(_glance, columns, resampling.alpha)
    for index in order[:_EXAMINED]:
        if adjusted[index] <= resampling.alpha and (result := glance(index)):
            tally.warnings[index] = (*tally.warnings.get(index, ()), *result.warnings)
    shared = {index: group.replicates for group in groups for index in group.members.tolist()}
    return Screening(
        names=names,
        pvalues=tally.pvalues,
        adjusted=adjusted,
        n_resamples=np.nan_to_num(evidence.drawn).astype(int),
        alpha=resampling.alpha,
        model=(family or model).name,
        reasons={names[index]: reason for index, reason in sorted(tally.reasons.items())},
        warnings=_warnings(tally, names, resampling),
        _order=order,
        _result=partial(_result, columns, shared, resampling.alpha),
        _glance=glance,
    )


def _result(
    columns: Sequence[ScreenedSample],
    shared: dict[int, HostArray],
    alpha: float,
    index: int,
    count: int,
) -> Result:
    if index in shared:
        return result_of(columns[index], shared[index], alpha)
    return columns[index].test(Resampling(count, alpha, 1, False))


def _glance(columns: Sequence[ScreenedSample], alpha: float, index: int) -> Result | None:
    """Test a column again with few replicates, which is enough to put its misfit in words."""
    with suppress(ValueError), np.errstate(all="ignore"):
        return columns[index].test(Resampling(resamples_for_a_verdict(alpha), alpha, 1, False))
    return None


def _warnings(tally: Tally, names: list[Any], resampling: Resampling) -> tuple[str, ...]:
    """Give the commonest warnings once each, with the columns that they concern."""
    if not (tested := len(names) - len(tally.reasons)):
        return (f"No column could be tested. In column {names[0]!r}: {tally.reasons[0]}",)
    kinds: dict[str, dict[Any, str]] = {}
    for index, messages in tally.warnings.items():
        for message in messages:
            opening = re.sub(r"[\d.]+|'.*?'", "", message)[:_OPENING]
            kinds.setdefault(opening, {})[names[index]] = message
    warnings = [
        f"In column {name!r}{f', and the like in {len(others):,} more' * bool(others)}: {message}"
        for (name, message), *others in sorted(map(dict.items, kinds.values()), key=len)[::-1]
    ]
    if len(warnings) > _MOST_WARNINGS:
        warnings[_MOST_WARNINGS:] = ["There are more warnings: each column's result has its own."]
    fewest = int(np.ceil(tested / resampling.alpha / (1 + resampling.n_resamples)))
    if fewest > 1 and not resampling.stops_early and not np.any(tally.adjusted <= resampling.alpha):
        warnings.append(
            f"With n_resamples={resampling.n_resamples}, no column can be listed unless {fewest} "
            'or more are. Leave n_resamples="auto".'
        )
    return tuple(warnings)
