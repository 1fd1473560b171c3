"""The regression as the user states it."""

import copy
from collections.abc import Mapping
from dataclasses import replace
from typing import Any, NoReturn, Self

import numpy as np

from cgof._arrays import Array, HostArray, Params, is_array
from cgof._arrays.backend import to_host
from cgof._arrays.transfer import convert, float_like
from cgof._data.alignment import RowInput, aligned, labels_of
from cgof._data.chances import are_chances
from cgof._data.covariates import Covariate, distinct, read_covariates
from cgof._execution.streams import as_generator
from cgof.models import _arguments as arguments
from cgof.models._adapters.as_model import as_model
from cgof.models._model import Model
from cgof.models._predictions.predicted import ForCompositeTest, Predicted
from cgof.models._regression.design import check_width, design
from cgof.models._regression.functions import row_function
from cgof.models._regression.multinomial import chances_of
from cgof.models._regression.terms import Term, by_parameter, check_parameters, read_term

BINOMIAL_KINDS = {"Binomial", "binom", "bernoulli"}
_REFITTED = (
    "The covariate of p looks like a predicted chance. It was refitted, with an intercept and a "
    "slope of its own, so predictions that are biased or even inverted can pass. To test them as "
    "they are, use composite_test(outcomes, models.Binomial(1, p=chances))."
)


class Regression(Model):
    """A family of which some parameters depend on covariates.

    Test it with ``composite_test(response, regression)``. The rows must be independent, given
    their covariates. Any other free parameter of `family` is shared by all rows.

    Parameters
    ----------
    family : Model or scipy.stats family
        One-dimensional, with a normalised density or probabilities.
    intercept : bool or dict, default True
        Whether a linear predictor gets an intercept, if its columns do not span one. This, `link`
        and `offset` are dicts by parameter, or plain values for the first predictor.
    link : str or dict, optional
        The default follows from the parameter's bounds: "identity", "log" or "logit". The others
        are "probit", "cloglog", "loglog", "cauchit", "logc", "inverse", "inverse_squared", "sqrt".
    offset : array of shape (n,), or dict, optional
        Added to a linear predictor, such as the log of an exposure.
    covariates : frame or array, optional
        What a function predictor gets. The test looks for misfit along each column, so this may
        also list columns that a linear predictor leaves out.
    init : dict, optional
        Starting values for the parameters of the functions. With none, they are frozen.
    **predictors : frame, array or callable
        One for each parameter that varies. A frame, series, dict of columns or array makes it
        linear on the scale of the link; text and categories become indicators. A function
        ``(params, covariates) -> (n,)``, in NumPy, JAX or PyTorch, gives the parameter itself.

    Examples
    --------
    >>> import numpy as np, cgof
    >>> rng = np.random.default_rng(0)
    >>> dose = rng.uniform(-1, 1, 200)
    >>> counts = rng.poisson(np.exp(1 + dose**2))
    >>> model = cgof.models.Regression(cgof.models.Poisson(), mu={"dose": dose})
    >>> cgof.composite_test(counts, model, rng=0).reject
    True
    """

    _has_predictors = _owns_support = _needs_terms = True

    _given: tuple[Covariate, ...] = ()
    """The fixed parameters that have a value for each row."""

    _dependence_warnings: tuple[str, ...] = ()
    """For a test that takes the rows to be independent, where the user's own fit did not."""
    _kept: HostArray | None = None
    """Where each row stood in `covariates`, if some were dropped."""

    _repeats: HostArray | None = None
    """How many observations each row stands for, unless that is always one."""

    def __init__(
        self,
        family: Any,
        *,
        intercept: Any = True,
        link: Any = None,
        offset: Any = None,
        covariates: Any = None,
        init: Mapping[str, Any] | None = None,
        **predictors: Any,
    ) -> None:
        self.family = family = as_model(family)
        if isinstance(family, Regression):
            raise TypeError("Give all the predictors to one Regression, each by its keyword.")
        if isinstance(family, Predicted):
            self.family = family.family
            self._given = tuple(Covariate(*each) for each in family.rows.items())
        if self._needs_terms and not predictors:
            raise ValueError(
                "A regression needs a predictor for some parameter of the family, given by its "
                "name: Regression(Poisson(), mu=covariates)."
            )
        intercepts = by_parameter(intercept, "intercept", predictors)
        links = by_parameter(link, "link", predictors)
        offsets = by_parameter(offset, "offset", predictors)
        family, inputs = self.family, [*family._row_inputs]
        if names := getattr(family, "_names", None if callable(family.init) else family.init):
            check_parameters(family, [*names, *family.fixed], predictors)
        self._terms: dict[str, Term] = {
            k: read_term(family, k, given, intercepts.get(k, True), links.get(k), offsets.get(k))
            for k, given in predictors.items()
        }
        linear = [covariate for term in self._terms.values() for covariate in term.covariates]
        check_width(sum(c.width for c in linear), max(linear, key=lambda c: c.width, default=None))
        self.covariates = covariates
        self._others = () if covariates is None else columns_of(covariates)
        self.init = arguments.numbers({} if init is None else init, "init")
        if self.init and not any(term.function for term in self._terms.values()):
            raise ValueError("init starts the parameters of a function, but no predictor is one.")

        inputs += row_inputs(self._others, covariates)
        for name, term in self._terms.items():
            inputs += row_inputs(term.covariates, predictors[name])
            if term.offset is not None:
                missing = np.isnan(term.offset.values)
                inputs.append(RowInput("the offset", missing, labels_of(offsets[name])))
        self._row_inputs = tuple(inputs)
        self._length = len(aligned(inputs).missing) if inputs else None
        self.name = f"{family.name} regression"
        self.support = self._first_support = family.support
        self._support = family._support
        self.normalized, self.discrete = family.normalized, family.discrete
        self.fixed, self.bounds, self.start_ranges = family.fixed, {}, {}

    def __repr__(self) -> str:
        def show(term: Term) -> str:
            if term.function:
                return getattr(term.function, "__name__", "<function>")
            return f"[{', '.join(covariate.name for covariate in term.covariates)}]"

        terms = ", ".join(f"{name}={show(term)}" for name, term in self._terms.items())
        return f"Regression({self.family!r}, {terms})"

    def sample(self, params: Any, rng: Any, n: int, *, start: Any = None) -> Array:
        """Draw a new response for each row. `n` must be the number of rows."""
        generator, rows = as_generator(rng), self._row_params(params, n)
        if isinstance(self.family, ForCompositeTest):
            return self.family.sample(rows, generator, n)
        if self.family._draw is not None:
            draws = self.family._draw(rows, generator, (n,))
        else:
            members = ({k: np.broadcast_to(v, n)[i] for k, v in rows.items()} for i in range(n))
            draws = np.concat([self.family.sample(each, generator, 1) for each in members])
        return convert(np.asarray(draws, dtype=float), float_like(*params.values()))

    def density(self, params: Mapping[str, Any], x: Any) -> NoReturn:
        raise ValueError(
            "A regression has a density for each row, not one. Use its family's density, with the "
            "parameters of a row."
        )

    @property
    def _is_plain(self) -> bool:
        """Whether all rows have one distribution."""
        return not (self._terms or self._given or self.family._by_row)

    def _columns(self) -> list[Covariate]:
        own = (c for term in self._terms.values() for c in term.columns)
        given = (replace(c, name=f"the given {c.name}") for c in self._given)
        return [*own, *given, *self._others]

    def _suspects(self) -> tuple[Covariate, ...]:
        """Return the covariates along which the test looks for misfit."""
        return distinct(self._columns())

    def _take(self, rows: HostArray) -> Self:
        """Keep some rows, and the categories that occur in them."""
        taken = copy.copy(self)
        taken._length, taken._row_inputs, taken.family = len(rows), (), self.family._take(rows)
        taken._terms = {name: term.take(rows) for name, term in self._terms.items()}
        taken._others = tuple(covariate.take(rows) for covariate in self._others)
        taken._given = tuple(covariate.take(rows) for covariate in self._given)
        taken._kept = rows if self._kept is None else self._kept[rows]
        return taken

    def _named(self, coefficients: dict[str, dict[str, float]], params: Params) -> dict[str, float]:
        """Give the coefficients of all predictors one set of names."""
        first = next(iter(coefficients), None)
        return {
            column if name == first else f"{name}: {column}": value
            for name, values in coefficients.items()
            for column, value in values.items()
        }

    def _starts(self) -> Params:
        """Return coefficients from which a fit is likely to be quick, if any are known."""
        return {}

    def _fit_warnings(self, coefficients: Mapping[str, float]) -> tuple[str, ...]:
        is_binomial = "p" in self._terms and self.family._kinds() & BINOMIAL_KINDS
        return (_REFITTED,) * bool(is_binomial and are_chances(self._terms["p"].covariates))

    @np.errstate(over="ignore")
    def _row_params(self, params: Mapping[str, Any], n: int) -> Params:
        if self._length not in (None, n):
            raise ValueError(
                f"A regression draws one response for each of its {self._length} rows, "
                f"so n cannot be {n!r}."
            )
        given = arguments.numbers(params, "params")
        if isinstance(self.family, ForCompositeTest):
            return {
                name: chances_of(term, n, given[name]) for name, term in self._terms.items()
            } or given
        own = {name: value for name, value in given.items() if name in self.init}
        rows = self.family._held() | {k: v for k, v in given.items() if k not in own}
        for name, term in self._terms.items():
            if term.function:
                part, inputs = row_function(self, name, own, n, float_like(*params.values()))
                rows[name] = part.call.on_host(own, inputs)[:, 0]
                continue
            layout = design(term.covariates, n, term.intercept)
            (values,) = arguments.matching(given, {name: (len(layout.names),)}, "params").values()
            offset = 0.0 if term.offset is None else term.offset.values
            rows[name] = term.link.parameter(
                offset + layout.basis @ layout.from_coefficients @ values
            )
        # The family checks the parameters that all rows share, in an average row.
        self.family._complete(rows | {name: np.nanmean(rows[name]) for name in self._terms})
        return rows | {each.name: each.values for each in self._given}


def row_inputs(columns: tuple[Covariate, ...], table: Any) -> list[RowInput]:
    labels = labels_of(table)
    return [RowInput(f"the covariate {c.name!r}", np.isnan(c.values), labels) for c in columns]


def columns_of(covariates: Any) -> tuple[Covariate, ...]:
    if is_array(covariates) and covariates.ndim > 2:  # such as images, for a network
        covariates = to_host(covariates).reshape(covariates.shape[0], -1)
    return read_covariates(covariates, "covariates")
