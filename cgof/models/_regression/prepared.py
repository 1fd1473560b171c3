"""A regression that is ready for its rows: the family prepared, and a predictor a parameter."""

from collections.abc import Mapping
from dataclasses import dataclass, replace

import numpy as np

from cgof._arrays import Array, HostArray, Params
from cgof._arrays.backend import backend_of, library_of
from cgof._arrays.tangents import Tangents, narrow_width
from cgof._data.covariates import Covariate
from cgof._execution.device import Device
from cgof.models._arguments import check_names
from cgof.models._families.ordinal import Ordinal
from cgof.models._parameters import Coordinates
from cgof.models._parts import visible
from cgof.models._predictions.categorical import Categorical
from cgof.models._prepare.batching import Looped
from cgof.models._prepare.idle import idle_warnings
from cgof.models._prepare.prepared import PreparedModel
from cgof.models._regression.by_row import by_row
from cgof.models._regression.design import Design, design
from cgof.models._regression.extremes import safe_start, shape_limits, shape_sign
from cgof.models._regression.functions import row_function
from cgof.models._regression.links import link_for
from cgof.models._regression.model import Regression
from cgof.models._regression.multinomial import class_design
from cgof.models._regression.predictors import Curve, Linear, RowModel
from cgof.models._regression.terms import check_parameters, ends_of, not_a_number

Functions = dict[str, tuple[Looped, HostArray]]


@dataclass(frozen=True)
class PreparedRegression:
    """It is no distribution of one value, so it has no parts of its own: `rows.family` has them."""

    rows: RowModel
    """With its arrays on the host."""
    designs: dict[str, Design]
    marginal: Params
    """The family's own start for the response, as if there were no covariates."""
    _functions: Functions
    _stated: Regression

    @property
    def suspects(self) -> tuple[Covariate, ...]:
        """The covariates along which the test looks for misfit."""
        return self._stated._suspects()

    @property
    def predicted(self) -> tuple[Covariate, ...] | None:
        """The parameters that were given for each row. None unless the model is predictions."""
        stated, theta = self._stated, np.zeros(self.rows.size)
        if stated.init or self.designs or (self._functions and self.rows.family.has_two_values):
            return None
        # Trials are known, and not predicted.
        names = [*self._functions, *(each.name for each in stated._given if each.name != "n")]
        params = self.rows.to_params(theta)
        found = tuple(Covariate(f"the predicted {name}", params[name]) for name in names)
        return found if found or not self.rows.size else None

    @property
    def known_starts(self) -> Params:
        """Coefficients from which a fit is likely to be quick, if any are known."""
        return self._stated._starts()

    def is_function(self, name: str) -> bool:
        return name in self._functions

    def shared_limits(self, n: int) -> Params:
        """Return `{name: (low, high)}`, where a fit looks for a parameter that all rows share."""
        ranges = self.rows.family._record._limits(self.marginal, n) | shape_limits(self.rows.family)
        return {name: ends for name, ends in ranges.items() if name not in self._stated._terms}

    def on_device(self) -> RowModel:
        """Return the model with its arrays where the work is done, and its functions batched."""
        like, predictors = self.rows.family.like, []
        put = Device(like).put
        for each in self.rows.predictors:
            if isinstance(each, Linear):
                each = replace(each, basis=put(each.basis), offset=put(each.offset))
            elif library_of(each.function.call.like) == library_of(like):
                function = self._functions[each.name][0]
                each = replace(each, function=function, inputs=put(each.inputs))
            predictors.append(each)
        return replace(self.rows, predictors=tuple(predictors))

    def reported(self, theta: HostArray) -> Params:
        """Return the parameters as a user sees them, with coefficients for a linear predictor."""
        params = Params()
        for each in self.rows.predictors:
            own = theta[slice(*each.span)]
            if isinstance(each, Curve):
                params |= each.coordinates.to_params(own)
            elif each.name in self.designs:
                params[each.name] = self.designs[each.name].to_coefficients @ own
            elif each.name not in self._functions:
                params[each.name] = each.link.parameter(own)[0]
        given = [each.name for each in self._stated._given]
        return params | {
            k: v for k, v in visible(self._stated.family._held()).items() if k not in given
        }

    def coefficients(self, params: Params) -> tuple[dict[str, float], dict[str, dict[str, float]]]:
        """Name the coefficients: all together, and then parameter by parameter."""
        by_parameter = {
            name: dict(zip(design.names, params[name].tolist(), strict=True))
            for name, design in self.designs.items()
        }
        return self._stated._named(by_parameter, params), by_parameter

    def fit_warnings(self, coefficients: Mapping[str, float]) -> tuple[str, ...]:
        misread = (each.warning for each in self.suspects if each.warning)
        return (*misread, *self._stated._fit_warnings(coefficients))

    def dependence_warnings(self) -> tuple[str, ...]:
        return self._stated._dependence_warnings


def functions_of(regression: Regression, n: int, data_like: Array) -> Functions:
    return {
        name: row_function(regression, name, regression.init, n, data_like)
        for name, term in regression._terms.items()
        if term.function
    }


def prepare_regression(
    regression: Regression, alone: PreparedModel, functions: Functions, n: int
) -> PreparedRegression:
    """`alone` is its family, prepared for the response as if there were no covariates."""
    marginal = safe_start(alone, alone.coordinates.to_params(alone.start[0]))
    free = _check_family(alone, regression, marginal)
    designs = {
        name: design(term.covariates, n, term.intercept)
        for name, term in regression._terms.items()
        if not term.function
    }
    fixed = {name: value for name, value in marginal.items() if name not in free}
    fixed |= (given := {each.name: each.values for each in regression._given})
    predictors = _predictors(regression, free, designs, functions, n)
    errors = regression.family.errors if isinstance(regression.family, Ordinal) else None
    family = by_row(alone, regression.name, (*free, *given))
    init = regression.init
    family._record._doubts += idle_warnings(functions.values(), Coordinates.of(init), init)
    rows = RowModel(family, fixed, predictors, np.ones(len(free)), errors)
    if n <= rows.size:
        raise ValueError(
            f"{regression.name} has {rows.size} free parameters, but there are only {n} rows, "
            "so it can fit them all. Use fewer covariates or categories, or more rows."
        )
    return PreparedRegression(rows, designs, marginal, functions, regression)


def searched_and_fitted(
    regression: Regression, n: int
) -> tuple[tuple[Covariate, ...], Design | None, int]:
    """Return the covariates to search, and the design and the size of any multinomial logit."""
    if not isinstance(family := regression.family, Categorical) or family.fixed:
        return regression._suspects(), None, 0
    layout = class_design(regression._terms.get("p"), n)
    return regression._suspects(), layout, (len(family.classes or ()) - 1) * layout.basis.shape[1]


def shared_type(functions: Functions, regression: Regression) -> Array | None:
    """Return the array type in which the functions are fitted: their own, if they agree on one."""
    if not regression.init:
        return None
    parts = [part for part, _ in functions.values()]
    first = parts[0].call.like
    agree = all(library_of(p.call.like) == library_of(first) and not p.looped for p in parts)
    return first if agree and backend_of(first).differentiates else np.zeros(0)


def _check_family(
    alone: PreparedModel, regression: Regression, marginal: Params
) -> tuple[str, ...]:
    """Return the names of the free parameters, those with a predictor first."""
    model, shapes = alone, alone.coordinates.layout.shapes
    check_parameters(regression.family, list(visible(marginal)), regression._terms)
    if not (model.has_cdf and model.normalized):
        raise ValueError(
            f"A regression is fitted by maximum likelihood, which {model.name} does not offer. "
            "Give it a log_density with its constant, and normalized=True."
        )
    if any(model.moving_ends) and not shape_sign(model):
        raise ValueError(
            f"A free parameter of {model.name} moves an end of its support, where a regression has "
            "no regular fit. Hold it fixed, as from_scipy(stats.gamma, loc=0) does."
        )
    for name, shape in shapes.items():
        if shape:
            raise not_a_number(regression.family, name)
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
