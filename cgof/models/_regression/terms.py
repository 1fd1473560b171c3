"""Read the arguments of a regression: for each parameter that varies, one term."""

from collections.abc import Callable, Mapping
from dataclasses import dataclass, replace
from typing import Any

import numpy as np

from cgof._arrays import HostArray
from cgof._data.covariates import Covariate, read_covariates
from cgof.models._model import Model
from cgof.models._regression.design import check_width
from cgof.models._regression.links import NAMES, Link, link_for, named_link
from cgof.models._support import Support


@dataclass(frozen=True)
class Term:
    """A linear predictor in `covariates`, or else a `function`."""

    link: Link
    covariates: tuple[Covariate, ...] = ()
    intercept: bool = True
    offset: Covariate | None = None
    function: Callable[..., Any] | None = None

    @property
    def columns(self) -> tuple[Covariate, ...]:
        return self.covariates if self.offset is None else (*self.covariates, self.offset)

    def take(self, rows: HostArray) -> "Term":
        covariates = tuple(covariate.take(rows) for covariate in self.covariates)
        return replace(self, covariates=covariates, offset=self.offset and self.offset.take(rows))


def by_parameter(option: Any, label: str, predictors: Mapping[str, Any]) -> dict[str, Any]:
    """Read an option that is a dict by parameter, or a plain value for the first predictor."""
    if not isinstance(option, Mapping):
        return {} if option is None else {next(iter(predictors)): option}
    if unknown := [name for name in option if name not in predictors]:
        raise ValueError(
            f"{label} names {unknown[0]!r}, which has no predictor. Those that do are "
            f"{list(predictors)}."
        )
    return dict(option)


def read_term(family: Model, name: str, given: Any, intercept: Any, link: Any, offset: Any) -> Term:
    if name in family.fixed:
        raise ValueError(
            f"{name!r} is held fixed in {family.name}, so it cannot also vary by row. Leave it out "
            "of the family's arguments."
        )
    if not isinstance(intercept, bool | np.bool_):
        raise TypeError(f"intercept must be True or False, not {intercept!r:.80}.")
    low, high = ends_of(family, name)
    if callable(given):
        if link is not None or offset is not None:
            raise ValueError(
                f"The function for {name!r} gives the parameter itself, so it takes no link or "
                "offset. Apply them inside the function."
            )
        return Term(link_for(low, high), function=given)
    if len(shape := list(getattr(given, "shape", ()))) == 2:
        check_width(shape[1])  # before the table is copied
    covariates = read_covariates(given, f"the predictor of {name!r}")
    return Term(_read_link(link, low, high), covariates, bool(intercept), _read_offset(offset))


def ends_of(family: Model, name: str) -> tuple[float, float]:
    bound = family.bounds.get(name)
    ends = None if isinstance(bound, str) else Support(*(() if bound is None else bound))
    if ends is None or ends.low.size > 1:
        raise not_a_number(family, name)
    return float(ends.low.flat[0]), float(ends.high.flat[0])


def not_a_number(family: Model, name: str) -> ValueError:
    return ValueError(
        f"In a regression each free parameter must be one number, but {name!r} of {family.name} "
        "is an array. Hold it fixed, or write a Model with a name for each element."
    )


def check_parameters(family: Model, names: Any, terms: Mapping[str, Term]) -> None:
    if unknown := [name for name in terms if name not in names]:
        raise ValueError(
            f"{family.name} has no parameter {unknown[0]!r}. Each keyword of Regression must name "
            f"one of {[name for name in names if name not in family.fixed]}."
        )


def _read_link(link: Any, low: float, high: float) -> Link:
    if link is None:
        return link_for(low, high)
    if isinstance(link, Link):
        return link
    if not isinstance(link, str) or link not in NAMES:
        raise ValueError(
            f"link must be one of {', '.join(NAMES)}, not {link!r:.80}. For any other, give a "
            "function as the predictor."
        )
    return named_link(link, low, high)


def _read_offset(offset: Any) -> Covariate | None:
    if offset is None:
        return None
    if np.ndim(offset) == 0:
        raise ValueError(
            f"offset must have one number for each row, such as np.log(exposure), not {offset!r}."
        )
    columns = read_covariates(offset, "offset")
    if len(columns) != 1 or columns[0].levels is not None:
        raise ValueError("offset must be one column of numbers, such as np.log(exposure).")
    return replace(columns[0], name="the offset")
