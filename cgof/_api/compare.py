"""Test several families, and rank them."""

import numbers
from collections.abc import Mapping
from dataclasses import replace
from functools import partial
from typing import Any, Literal

from cgof._api.entry import NAN_ANSWER, entry_point
from cgof._comparison.defaults import default_families
from cgof._comparison.families import (
    labelled,
    model_of,
    model_or_error,
    read_families,
    shared_response,
    statsmodels_results,
)
from cgof._comparison.likelihoods import comparable_aics
from cgof._comparison.standing import free_end_penalty, reason_to_set_aside
from cgof._data.dependence import declared, read_dependence
from cgof._data.frequencies import tallied
from cgof._data.intervals import read_observations
from cgof._data.line import Line
from cgof._data.read import Data
from cgof._data.resolution import Rounding, read_rounding
from cgof._data.rounded import read_rounded
from cgof._engine.options import read_alpha, read_resampling, resamples_for_a_verdict
from cgof._execution.progress import BarShare, progress_bar
from cgof._execution.streams import read_rng
from cgof._recipes.composite import MISSING, attempt, composite
from cgof._results.comparison import Comparison, Row
from cgof._results.record import Result
from cgof.models._predictions.categorical import read_labels
from cgof.models._regression.rivals import covariates_of, is_of_labels, searched_along


@entry_point
def compare(
    data: Any,
    families: Any = None,
    *,
    serial: bool = False,
    groups: Any = None,
    frequencies: Any = None,
    resolution: Any = "auto",
    rounding: Literal["nearest", "down", "up", "difference"] = "nearest",
    n_resamples: int | Literal["auto"] | None = None,
    alpha: float = 0.05,
    rng: Any = None,
    nan_policy: Literal["raise", "omit", "propagate"] = "raise",
    workers: Any = 1,
    progress: bool | Literal["auto"] = "auto",
) -> Comparison:
    """Find which of several families fit the data, if any does, and rank them by AIC.

    Each family gets a `composite_test`. Those that are not rejected form a confidence set: a true
    family is in it with probability ``1 - alpha``, however many others are tried, so no correction
    for their number is due. That guarantee is for the set, and not for its first member.

    Parameters
    ----------
    data : array-like of shape (n,) or (n, d), or Intervals
        As for `composite_test`. With no `families` it may also be a list or a dict of fitted
        statsmodels results, which must all have the same response.
    families : list or dict, optional
        Any models that `composite_test` takes, regressions of `data` too, or a dict of them by
        name. By default up to twelve are chosen to suit the data: counts, positive values,
        proportions, values with zeros, the real line, or several columns. Each is searched along
        the covariates of all. Listed regressions with different terms are labelled by those.
    n_resamples : int or "auto", optional
        The replicates for each family. The default is fewer than for one test, to save time: enough
        that ten lie beyond the threshold, which is 199 at ``alpha=0.05``. By default, too, a
        family that is far from fitting is judged by replicates of fewer rows.
    serial, groups
        As for `composite_test`. The p-values allow for the dependence. The AICs do not, and so
        their differences overstate the evidence.
    frequencies, resolution, rounding, alpha, nan_policy, workers, progress
        As for `composite_test`.
    rng : int, numpy.random.Generator or None
        Every family starts from the same seed, so its p-value does not depend on the others. With
        an integer it is the p-value that `composite_test` gives for the same `n_resamples`.

    Returns
    -------
    Comparison
        A family that cannot have produced the data, or whose fit fails, has a row with the reason.

    Examples
    --------
    >>> import numpy as np, cgof
    >>> from cgof.models import Exponential, Gamma, Normal
    >>> data = np.random.default_rng(0).gamma(2.0, size=200)
    >>> cgof.compare(data, [Normal(), Exponential(), Gamma()], rng=0).plausible
    ['Gamma']
    """
    count = resamples_for_a_verdict(read_alpha(alpha)) if n_resamples is None else n_resamples
    resampling = read_resampling(count, alpha, workers, progress)
    resampling = replace(resampling, may_be_rough=n_resamples is None)
    recorded = read_rounding(resolution, rounding)
    seed = read_rng(rng).integers(2**63)
    fits = statsmodels_results(data) if families is None else []
    dependence = read_dependence(fits[0] if fits else data, serial, groups)
    if fits:
        data, families = shared_response(fits), data
    named = {} if families is None else read_families(families)
    models = {name: model_or_error(family) for name, family in named.items()}
    read = read_labels if any(map(is_of_labels, models.values())) else read_observations
    table = read(declared(tallied(data, frequencies), dependence), nan_policy)
    _check_steps(table, recorded)
    if families is None and not table.has_missing:
        named = default_families(table, recorded)
    labels = {} if isinstance(families, Mapping | None) else labelled(named, models)
    named = {labels.get(name, name): family for name, family in named.items()}
    if table.has_missing:
        rows = [Row(name, reason=MISSING) for name in named]
        return Comparison(rows, resampling.alpha, (NAN_ANSWER,))

    def test(family: Any, share: BarShare) -> Result:
        return composite(
            data,
            searched_along(model_of(family), covariates),
            recorded,
            replace(resampling, progress=share),
            frequencies=frequencies,
            dependence=dependence,
            nan_policy=nan_policy,
            rng=rng if isinstance(rng, numbers.Integral) else seed,
        )

    n = table.n_rows + table.n_omitted if frequencies is None else len(frequencies)
    outcomes, covariates = {}, [c for c in covariates_of(models.values()) if len(c.values) == n]
    with progress_bar(len(named) * resampling.n_resamples, progress) as advance:
        for name, family in named.items():
            share = BarShare(advance, resampling.n_resamples)
            outcomes[name] = attempt(partial(test, family, share))
            share.finish()

    results = {name: each for name, each in outcomes.items() if isinstance(each, Result)}
    reasons = {name: reason_to_set_aside(each) for name, each in results.items()}
    aics, warnings = comparable_aics({k: each for k, each in results.items() if not reasons[k]})
    aics = {name: aic + free_end_penalty(results[name]) for name, aic in aics.items()}
    rows = [
        Row(name, each, aics.get(name), reasons[name])
        if isinstance(each, Result)
        else Row(name, reason=each)
        for name, each in outcomes.items()
    ]
    comparison = Comparison(rows, resampling.alpha, (*warnings, *_gather_warnings(results)))
    comparison._labels = labels
    return comparison


def _check_steps(table: Data, rounding: Rounding) -> None:
    """A step that is finer than the data's and does not divide it is no fault of any family."""
    for column in range(table.values.shape[1]):
        step = rounding.step_of(table, column)
        if step and table.ends is None and not table.has_missing:
            read_rounded(table, column, rounding, Line(-float("inf"), float("inf")))


def _gather_warnings(results: dict[str, Result]) -> tuple[str, ...]:
    """Give each warning once, with the families that it concerns unless it concerns them all."""
    names: dict[str, list[str]] = {}
    for name, result in results.items():
        for message in result.warnings:
            names.setdefault(message, []).append(name)
    return tuple(
        message if len(those) == len(results) else f"{', '.join(those)}: {message}"
        for message, those in names.items()
    )
