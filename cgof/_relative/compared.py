"""Choose the discrepancy by which two models are compared, and give the verdict."""

from typing import Any

import numpy as np

from cgof._arrays import HostArray, is_array
from cgof._data.features import Features, as_table, check_features_vary
from cgof._data.neighbours import is_sorted, resemblance
from cgof._data.two_samples import with_columns_of
from cgof._relative.likelihood import log_density_difference
from cgof._relative.mmd import mmd_difference
from cgof._relative.sides import complete, drawn_from, log_likelihoods
from cgof._results.relative import RelativeResult
from cgof.models._fixed import reference_measure
from cgof.models._model import Model
from cgof.models._prepare.prepared import Traits
from cgof.models._regression.without_terms import with_rows

_PLACES = "first", "second"


def compared(
    data: Any,
    given: tuple[Any, Any],
    discrepancy: str | None,
    features: Features | None,
    alpha: float,
    rng: np.random.Generator,
) -> RelativeResult:
    sides = [each if _are_draws(each) else with_rows(each) for each in given]
    models = [Traits(each) for each in sides if isinstance(each, Model)]
    obstacle = _why_no_likelihood(models) if features is None else "features have no density"
    if obstacle and discrepancy == "likelihood":
        raise ValueError(f'The likelihoods cannot be compared: {obstacle}. Use discrepancy="mmd".')
    discrepancy = discrepancy or ("mmd" if obstacle else "likelihood")
    if discrepancy == "likelihood":
        first, second = (log_likelihoods(as_table(data, None), each) for each in sides)
        gains, n = second - first, len(first)
        found = log_density_difference(gains, alpha, _are_nested(models))
        samples = {"the data": gains[np.isfinite(gains), None]}
    else:
        table = complete(as_table(data, features))
        samples, n = {"the data": table.values}, table.n
        for whose, side in zip((f"the {p} model's draws" for p in _PLACES), sides, strict=True):
            if isinstance(side, Model):
                side = drawn_from(side, data, features, table, rng)
            else:
                side = as_table(side, features, whose)
            samples[whose] = with_columns_of(table, complete(side, whose), "the data", whose).values
        if features is not None:
            check_features_vary(*samples.values())
        found = mmd_difference(list(samples.values()), alpha, rng)
    pvalue = min(1.0, 2 * found.above.pvalue, 2 * found.below.pvalue)
    better = _PLACES[bool(found.above.pvalue < found.below.pvalue)] if pvalue <= alpha else None
    names = [each.name if isinstance(each, Model) else "its draws" for each in sides]
    return RelativeResult(
        better=better,
        pvalue=float(pvalue),
        difference=found.estimate,
        interval=(float(found.above.low), float(0 - found.below.low)),
        discrepancy=discrepancy,
        alpha=alpha,
        models=(names[0], names[1]),
        n_observations=n,
        warnings=(*found.warnings, *(_dependence(samples) if better else ())),
    )


def _are_draws(value: Any) -> bool:
    is_table = hasattr(value, "shape") and hasattr(value, "__len__")
    return is_table or is_array(value) or isinstance(value, list | tuple)


def _why_no_likelihood(models: list[Traits]) -> str | None:
    if len(models) < 2:
        return "draws have no density"
    if lacking := [each.name for each in models if not each.normalized]:
        return f"{lacking[0]} has no normalised density"
    first, second = map(reference_measure, models)
    return None if first == second else "one model gives probabilities where the other a density"


def _are_nested(models: list[Traits]) -> bool:
    """Tell whether one model's declared support lies within the other's, and is smaller."""
    a, b = (each.support for each in models)
    inside, outside = (np.all((x.low >= y.low) & (x.high <= y.high)) for x, y in ((a, b), (b, a)))
    return bool(inside != outside)


def _dependence(samples: dict[str, HostArray]) -> list[str]:
    return [
        f"The rows of {whose} seem to depend on each other, as in a series or in groups. Unless "
        "they were only sorted, the bounds may be too narrow, since the test takes the rows to be "
        "independent. Use rows that lie far apart, or one from each group."
        for whose, rows in samples.items()
        if not any(map(is_sorted, rows.T)) and resemblance(rows)
    ]
