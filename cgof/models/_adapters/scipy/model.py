"""Models from the families of `scipy.stats`."""

import copy
from dataclasses import replace
from functools import partial
from typing import Any

import numpy as np

from cgof._arrays import HostArray, Params
from cgof.models import _arguments as arguments
from cgof.models._adapters.scipy.angles import CIRCULAR, Angles
from cgof.models._adapters.scipy.classes import ScipyClassModel
from cgof.models._adapters.scipy.fit import fit, regular_ends
from cgof.models._adapters.scipy.internals import ScipyFamily, has_own
from cgof.models._adapters.scipy.kinds import (
    classify,
    has_one_variable,
    is_distribution_class,
    unfrozen,
)
from cgof.models._adapters.scipy.multivariate import several_variables
from cgof.models._adapters.scipy.parameters import (
    KINKED,
    held_values,
    infinite_shapes,
    moving_ends,
    parameter_bounds,
    trials,
)
from cgof.models._adapters.scipy.smoothness import obeys_stein_identity
from cgof.models._adapters.scipy.standard import Standard
from cgof.models._derived import uniforms
from cgof.models._families.normal import Normal
from cgof.models._model import Model
from cgof.models._parameters import Coordinates
from cgof.models._parts import elementwise, from_column, on_host, visible
from cgof.models._predictions.predicted import predicted, varies
from cgof.models._record import Requirements
from cgof.models._tails import tail


def from_scipy(family: Any, /, **fixed: Any) -> Model:
    """Make a model of a family of `scipy.stats`.

    Parameters have SciPy's names: the shapes, `loc` and `scale`. All that are not given are
    free, except that a discrete family's `loc` is 0 and its integer shapes must be given. The `n`
    of ``nbinom`` is a real number. ``vonmises`` and ``wrapcauchy`` need the unit of the angles as
    `scale`, which is 1 for radians. An ``rv_histogram`` stays where its bins are, unless it is
    given ``loc=None`` or ``scale=None``.

    Parameters
    ----------
    family : scipy.stats family or distribution
        A continuous or discrete family of one variable, or ``multivariate_normal``,
        ``multivariate_t``, ``dirichlet`` or ``vonmises_fisher``. A class such
        as ``scipy.stats.Normal``, or one from ``make_distribution``, keeps its own parameters. A
        frozen distribution, or an object such as ``scipy.stats.Normal()``, has no free ones.
    **fixed : float or array of shape (n,)
        Parameters to hold at the given values: one for all rows, or a prediction for each.

    Returns
    -------
    Model

    Notes
    -----
    The KSD needs a smooth density on a fixed support. Use the MMD where a free parameter moves
    the support, as `loc` does for ``gamma``, or where the density has a kink, as ``laplace`` has.

    The model's own estimator is maximum likelihood. At an end of the support that moves, the
    likelihood can be unbounded, so the most extreme observation counts as censored. That does
    not apply to ``expon`` and ``uniform``, which are fitted in closed form, nor to ``genextreme``
    and ``genpareto`` at the shapes for which the usual estimate is regular.

    Examples
    --------
    >>> import scipy.stats
    >>> from cgof import models
    >>> models.from_scipy(scipy.stats.weibull_min, loc=0)
    from_scipy(weibull_min, loc=0)
    """
    family, fixed = unfrozen(family, fixed)
    if (names := [name for name in fixed if varies(fixed[name])]) and has_one_variable(family):
        label = getattr(family, "name", None) or family.__name__
        chances = ("p",) * (label in ("bernoulli", "binom"))
        return predicted(partial(from_scipy, family), fixed, names, label, chances)
    if is_distribution_class(family):
        return ScipyClassModel(family, fixed)
    if (several := several_variables(family, fixed)) is not None:
        return several
    kind, family, fixed = classify(family, fixed)
    if kind in CIRCULAR:
        return Angles(family, fixed)
    model = ScipyModel(family, kind, fixed)
    # The built-in family has exact derivatives and kernel means.
    return Normal(**model.fixed) if kind == "norm" else model


class ScipyModel(Model):
    """A family of one variable. `known_as` is SciPy's name for it, or empty for a user's own."""

    noise = staticmethod(uniforms)
    _owns_support = True

    def __init__(self, family: ScipyFamily, known_as: str, fixed: Params) -> None:
        self.family, self.known_as, self._in_doubt = family, known_as, not known_as
        discrete = hasattr(family, "logpmf")
        bounds = parameter_bounds(family)
        fixed = held_values(family, known_as, bounds, fixed)
        self.coordinates = Coordinates.of({k: 0.0 for k in bounds if k not in fixed}, bounds)
        members = trials(family.name, lambda p: family.support(**p), self.coordinates, fixed)
        infinite = infinite_shapes(fixed)
        self.trials = {name: values for name, values in members.items() if name not in infinite}
        self.standard = Standard(family, known_as, self.trials, infinite)
        ends = self.standard.ends(self.standard.shapes(self.trials))
        loc, scale = self.trials["loc"], self.trials.get("scale", 1.0)
        self._moving_ends, support = moving_ends([loc + scale * end for end in ends])
        self.finite_ends = tuple(bool(np.isfinite(end).all()) for end in ends)
        self._smooth_density = not (known_as in KINKED and self.coordinates.size)
        super().__init__(
            init=self.init,
            bounds={name: bounds[name] for name in self.coordinates.layout.shapes},
            support=support,
            normalized=True,
            discrete=discrete,
            fixed={name: value for name, value in fixed.items() if name not in infinite},
            name=family.name,
        )
        self._stands_for = frozenset([family.name])

    def __repr__(self) -> str:
        fixed = self.fixed | self.standard.infinite
        held = [arguments.describe(fixed)] if fixed else []
        return f"from_scipy({', '.join([self.name, *held])})"

    def _member_ends(self, params: Params) -> tuple[Any, Any]:
        return self.family.support(**params | self.standard.infinite)  # type: ignore[no-any-return]

    def units(self, theta: HostArray) -> HostArray:
        """Return a change in each coordinate that alters the distribution noticeably."""
        units = np.where(self.coordinates.logarithmic, 1.0, np.maximum(abs(theta), 1.0))
        if "loc" in (names := list(self.coordinates.layout.shapes)):
            params = self.coordinates.to_params(theta) | self.fixed
            units[..., names.index("loc")] = params["scale"]
        return units

    def terms(self, params: Params, x: HostArray) -> HostArray:
        """Return the log density, for parameters that broadcast against `x`."""
        logs = self.standard.log_density(
            self.standard.shapes(params), self._standardised(params, x)
        )
        return logs if self.discrete else logs - np.log(params["scale"])

    def log_tail(self, params: Params, x: HostArray, upper: bool) -> HostArray:
        return self.standard.log_tail(
            self.standard.shapes(params), self._standardised(params, x), upper
        )

    def _origin(self, params: Params) -> Any:
        """Return the point that is 0 in the standard form."""
        if getattr(self.family, "parameterization", None) != "S1":
            return params["loc"]
        # At α = 1 a stable law's scale shifts it too, in Nolan's first parametrisation.
        shift = 2 / np.pi * params["beta"] * params["scale"] * np.log(params["scale"])
        return params["loc"] + np.where(params["alpha"] == 1, shift, 0.0)

    def _standardised(self, params: Params, x: HostArray) -> HostArray:
        return np.asarray((x - self._origin(params)) / params.get("scale", 1.0))

    @on_host
    @elementwise
    def log_density(self, params: Params, x: HostArray) -> HostArray:
        return self.terms(params, x)

    @on_host
    @tail
    def log_cdf(self, params: Params, x: HostArray) -> HostArray:
        return self.log_tail(params, x, upper=False)

    @on_host
    @tail
    def log_sf(self, params: Params, x: HostArray) -> HostArray:
        return self.log_tail(params, x, upper=True)

    @on_host
    @elementwise
    def simulate(self, params: Params, noise: HostArray) -> HostArray:
        standard = self.standard.quantiles(self.standard.shapes(params), noise)
        draws = self._origin(params) + params.get("scale", 1.0) * standard
        return np.where(np.isfinite(draws), draws, np.nan)

    @on_host
    @from_column
    def estimate(self, x: HostArray) -> Params:
        theta = fit(self, x.reshape(-1, x.shape[-1]))
        return self.coordinates.to_params(theta.reshape(*x.shape[:-1], 1, theta.shape[-1]))

    init = estimate

    def _complete(self, params: Any) -> Params:
        values = self._held() | arguments.numbers(params, "params")
        arguments.check_names(self.trials, params=values)
        values = arguments.matching(values, dict.fromkeys(self.trials, ()), "params")
        if np.isnan(self.family.support(**values | self.standard.infinite)).any():
            raise ValueError(f"{self.name} has no member with {arguments.describe(values)}.")
        return values

    def _requirements(self, d: int) -> Requirements:
        min_rows = max(2, self.coordinates.size + 1)
        return replace(super()._requirements(d), dimension=1, min_rows=min_rows)

    def _dimension(self, params: Params) -> int:
        return 1

    def _units(self, start: Params) -> Params:
        return {"loc": start.get("scale", 1.0)}

    def _for_data(self, x: HostArray) -> Model:
        n = len(x)
        fitted = self.estimate(np.sort(x, axis=0)[np.linspace(0, n - 1, min(n, 500)).astype(int)])
        if any(np.isnan(value) for value in fitted.values()):
            raise ValueError(
                f"No member of {self!r} was found under which data from {x.min():.6g} to "
                f"{x.max():.6g} can occur. Check the support, or hold fewer parameters fixed."
            )
        ready = copy.copy(self)
        ready._regular_ends = regular_ends(self, fitted | self.fixed)
        if self._smooth_density and not (self.discrete or any(self._moving_ends)):
            ready._smooth_density = obeys_stein_identity(self, fitted)
        return ready

    @np.errstate(all="ignore")
    def _draw(self, params: Params, rng: np.random.Generator, shape: Any) -> HostArray:
        params = visible(params)
        if not has_own(self.family, "rvs") or self.standard.infinite:
            levels = uniforms(rng, shape)
            rows = any(np.ndim(value) for value in params.values())
            noise = levels[..., None, None] if rows else levels.reshape(-1, 1)
            return np.reshape(self.simulate(params, noise), shape)
        # NumPy's samplers insist on integers for counts.
        shapes = {
            name: value.astype(np.int64)[()] if self.discrete and np.all(value % 1 == 0) else value
            for name, value in self.standard.shapes(params).items()
        }
        standard = self.family.rvs(**shapes, size=shape, random_state=rng)
        return np.asarray(self._origin(params) + params.get("scale", 1.0) * standard, dtype=float)
