"""Read the families that `compare` is given, and name them."""

from collections.abc import Iterable, Mapping
from typing import Any

import numpy as np

from cgof._arrays import HostArray
from cgof._data.covariates import unused_name
from cgof.models._adapters import comes_from
from cgof.models._adapters.as_model import as_model
from cgof.models._adapters.statsmodels.model import from_statsmodels, response_and_model
from cgof.models._model import Model
from cgof.models._regression.rivals import terms_of
from cgof.models._series.as_series import as_series, series_and_model
from cgof.models._series.process import SeriesModel, is_of_a_series


def read_families(families: Any) -> dict[str, Any]:
    if isinstance(families, Mapping):
        pairs = [(str(name), family) for name, family in families.items()]
    elif isinstance(families, Iterable) and not isinstance(families, str):
        pairs = [("", family) for family in families]
    else:
        raise TypeError(
            "families must be a list of models, such as [cgof.models.Normal(), scipy.stats.t], or "
            f"a dict of them by name, not {families!r:.80}. For one family, use composite_test."
        )
    if not pairs:
        raise ValueError("families is empty. List some, or leave it out to have them chosen.")

    named: dict[str, Any] = {}
    for position, (given, family) in enumerate(pairs):
        own = _name_of(family, given or position)
        name = stem = given or own
        number = 1
        while name in named:
            number += 1
            name = f"{stem} {number}"
        named[name] = family
    return named


def labelled(named: dict[str, Any], models: Mapping[str, Any]) -> dict[str, str]:
    """Map each name to a label that has the formula or the terms, if those differ."""
    formulas = {
        name: getattr(getattr(each, "model", None), "formula", None) for name, each in named.items()
    }
    terms = {name: str(formulas[name] or terms_of(models[name])) for name in named}
    terms = {name: each for name, each in terms.items() if each and isinstance(models[name], Model)}
    kinds = {models[name].name for name in terms}
    labels: dict[str, str] = {}
    for name in named:
        label = name
        if name in terms and len(set(terms.values())) > 1:
            label = f"{models[name].name}: " * (len(kinds) > 1) + terms[name]
        labels[name] = unused_name(label, labels.values())
    return labels


def model_or_error(family: object) -> Model | SeriesModel | ValueError:
    try:
        return model_of(family)
    except ValueError as error:
        return error


def _name_of(family: Any, key: str | int) -> str:
    """Refuse what is no family at all. One that merely cannot be tested gets its row later."""
    try:
        return model_of(family).name
    except TypeError as error:
        raise TypeError(f"In families[{key!r}]: {error}") from None
    except ValueError:
        return str(getattr(family, "name", type(family).__name__))


def model_of(family: Any) -> Model | SeriesModel:
    if is_of_a_series(family):
        return as_series(family)
    return from_statsmodels(family) if comes_from(family, "statsmodels") else as_model(family)


def statsmodels_results(data: Any) -> list[Any]:
    """Return the fitted results if that is what `data` lists, and else nothing."""
    items = list(data.values()) if isinstance(data, Mapping) else data
    fits = isinstance(items, list | tuple) and all(
        comes_from(each, "statsmodels") or comes_from(each, "arch") for each in items
    )
    return list(items) if fits else []


def shared_response(fits: list[Any]) -> HostArray:
    first, *others = (
        (series_and_model if is_of_a_series(fit) else response_and_model)(fit, None)[0]
        for fit in fits
    )
    if not all(np.array_equal(first, other) for other in others):
        raise ValueError(
            "These results were fitted to different responses or rows, so their likelihoods cannot "
            "be compared. Fit them all to one response on the same rows, or test each alone."
        )
    return first
