"""Pose a regression: first its family on the response alone, and then a predictor a parameter."""

from collections.abc import Iterator
from contextlib import contextmanager
from dataclasses import dataclass, fields, replace
from typing import Any

import numpy as np

from cgof._arrays import Array, HostArray, Params
from cgof._arrays.backend import backend_of, library_of
from cgof._arrays.tangents import Tangents, narrow_width
from cgof._data.resolution import Rounding
from cgof._methods.problem import Problem, pose
from cgof._methods.regression.by_row import by_row
from cgof._methods.regression.rows import paired
from cgof.models._arguments import check_names
from cgof.models._parameters import Coordinates
from cgof.models._parts import visible
from cgof.models._prepare.batching import Looped
from cgof.models._regression.design import Design, design
from cgof.models._regression.functions import row_function
from cgof.models._regression.links import link_for
from cgof.models._regression.model import Regression
from cgof.models._regression.predictors import Curve, Linear, RowModel
from cgof.models._regression.terms import check_parameters, ends_of, not_a_number

Functions = dict[str, tuple[Looped, HostArray]]

_BINARY = (
    "The response takes only two values, which a continuous family cannot produce, so this alone "
    "may reject it. Use a logistic regression: Logit, or models.Binomial(1)."
)


@dataclass(frozen=True, kw_only=True)
class RegressionProblem(Problem):
    """Its `coordinates` are a `RowModel` on the host, and its `family` is the regression."""

    coordinates: Any
    family: Regression
    designs: dict[str, Design]
    functions: Functions
    marginal: Params
    """The family's own start for the response, as if there were no covariates."""

    def on_device(self) -> RowModel:
        """Return the model with its arrays where the work is done, and its functions batched."""
        put, predictors = self.device.put, []
        for each in self.coordinates.predictors:
            if isinstance(each, Linear):
                each = replace(each, basis=put(each.basis), offset=put(each.offset))
            elif library_of(each.function.call.like) == library_of(self.device.like):
                each = replace(each, function=self.functions[each.name][0], inputs=put(each.inputs))
            predictors.append(each)
        return replace(self.coordinates, predictors=tuple(predictors))  # type: ignore[no-any-return]


@contextmanager
def pose_regression(
    response: Any, regression: Regression, rounding: Rounding, *, nan_policy: str, rng: Any
) -> Iterator[RegressionProblem]:
    data, regression = paired(response, regression, nan_policy)
    n, family = len(data.values), regression.family
    functions = {
        name: row_function(regression, name, regression.init, n, data.like)
        for name, term in regression._terms.items()
        if term.function
    }
    is_binary = not family.discrete and data.ends is None and len(np.unique(data.values)) == 2
    if is_binary := is_binary and rounding.steps is None:
        # Read as rounded, two values would make a probit model of a linear one.
        rounding = replace(rounding, steps=np.zeros(()))
    options = {"rounding": rounding, "function_like": _shared_type(functions, regression)}
    with pose(data, family, None, estimator="mle", nan_policy="raise", rng=rng, **options) as alone:
        marginal = alone.coordinates.to_params(alone.start[0])
        free = _check_family(alone, regression, marginal)
        designs = {
            name: design(term.covariates, n, term.intercept)
            for name, term in regression._terms.items()
            if not term.function
        }
        model = by_row(alone.model, regression.name, free, alone.device)
        fixed = {name: value for name, value in marginal.items() if name not in free}
        predictors = _predictors(regression, free, designs, functions, n)
        rows = RowModel(model, fixed, predictors, np.ones(len(free)))
        if n <= rows.size:
            raise ValueError(
                f"{regression.name} has {rows.size} free parameters, but there are only {n} rows, "
                "so it can fit them all. Use fewer covariates or categories, or more rows."
            )
        shared = {field.name: getattr(alone, field.name) for field in fields(alone)}
        shared |= {"model": model, "coordinates": rows, "family": regression}
        if is_binary:
            shared["reading"] = replace(shared["reading"], warnings=(_BINARY,))
        yield RegressionProblem(**shared, designs=designs, functions=functions, marginal=marginal)


def _shared_type(functions: Functions, regression: Regression) -> Array | None:
    """Return the array type in which the functions are fitted: their own, if they agree on one."""
    if not regression.init:
        return None
    parts = [part for part, _ in functions.values()]
    first = parts[0].call.like
    agree = all(library_of(p.call.like) == library_of(first) and not p.looped for p in parts)
    return first if agree and backend_of(first).differentiates else np.zeros(0)


def _check_family(alone: Problem, regression: Regression, marginal: Params) -> tuple[str, ...]:
    """Return the names of the free parameters, those with a predictor first."""
    model, shapes = alone.model, alone.coordinates.layout.shapes
    check_parameters(model, list(visible(marginal)), regression._terms)
    if alone.reading is None or not model.normalized:
        raise ValueError(
            f"A regression is fitted by maximum likelihood, which {model.name} does not offer. "
            "Give it a log_density with its constant, and normalized=True."
        )
    if any(model._moving_ends):
        raise ValueError(
            f"A free parameter of {model.name} moves an end of its support, where a regression has "
            "no regular fit. Hold it fixed, as from_scipy(stats.gamma, loc=0) does."
        )
    for name, shape in shapes.items():
        if shape:
            raise not_a_number(model, name)
    if shared := [name for name in regression.init if name in marginal]:
        raise ValueError(
            f"init has {shared[0]!r}, which is a parameter of {model.name} too. Give the "
            "function's parameter another name."
        )
    check_names(shapes, Regression=regression._terms)
    return (*regression._terms, *(name for name in shapes if name not in regression._terms))


def _predictors(
    regression: Regression,
    free: tuple[str, ...],
    designs: dict[str, Design],
    functions: Functions,
    n: int,
) -> tuple[Linear | Curve, ...]:
    init = regression.init
    units = {name: np.where(value == 0, 1.0, np.abs(value)).ravel() for name, value in init.items()}
    unit = np.concatenate([np.zeros(0), *units.values()])
    plain = Coordinates.of(init)
    coordinates = replace(plain, origin=plain.to_theta(init), unit=unit)

    predictors, used = list[Linear | Curve](), coordinates.size
    for name in free:
        term = regression._terms.get(name)
        link = term.link if term else link_for(*ends_of(regression.family, name))
        basis, offset = np.ones((1, 1)), np.zeros(1)
        if name in functions:
            part, inputs = functions[name]
            offset = link.predictor(part.call.on_host(init, inputs)[:, 0])
            _check_finite(offset, name, regression)
            if init:
                looped = Looped(part.call, part.shapes, part.input_axes)
                tangents = Tangents(narrow_width(part.call.precision))
                span = (0, coordinates.size)
                predictors.append(Curve(name, link, span, looped, inputs, coordinates, tangents))
                continue
            basis = np.zeros((n, 0))
        elif term:
            basis = designs[name].basis
            offset = offset if term.offset is None else term.offset.values
        predictors.append(Linear(name, link, (used, used + basis.shape[1]), basis, offset))
        used += basis.shape[1]
    return tuple(predictors)


def _check_finite(predictor: HostArray, name: str, regression: Regression) -> None:
    if (wrong := ~np.isfinite(predictor)).any():
        low, high = ends_of(regression.family, name)
        raise ValueError(
            f"The function for {name!r} must give a finite value between {low:g} and {high:g} in "
            f"every row, but it does not in {wrong.sum():,}, such as row {wrong.argmax()}. It "
            f"gives the parameter itself, with no link{'; check init too' * bool(regression.init)}."
        )
