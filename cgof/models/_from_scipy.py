"""Models from the families of `scipy.stats`."""

from typing import Any

import numpy as np

from cgof._arrays import Array, HostArray, Params
from cgof._backend import to_host
from cgof.models import _arguments as arguments
from cgof.models._coordinates import Coordinates
from cgof.models._family import Family, Requirements
from cgof.models._model import Model
from cgof.models._scipy.family import ScipyFamily
from cgof.models._scipy.fit import fit
from cgof.models._scipy.kinds import classify
from cgof.models._scipy.parameters import KINKED, held_values, moving_ends, parameter_bounds, trials
from cgof.models._scipy.quantiles import standard_quantiles


def from_scipy(family: Any, /, **fixed: Any) -> Model:
    """Make a model of a family of `scipy.stats`.

    Parameters have SciPy's names: the shapes, `loc` and `scale`. All that are not given are
    free, except that a discrete family's `loc` is 0 and its integer shapes must be given.

    Parameters
    ----------
    family : scipy.stats family or distribution
        A continuous or discrete family of one variable, or ``multivariate_normal``. A frozen
        distribution, or an object such as ``scipy.stats.Normal()``, has no free parameters.
    **fixed : float
        Parameters to hold at the given values.

    Returns
    -------
    Model

    Notes
    -----
    The KSD needs a smooth density on a fixed support. Use the MMD where a free parameter moves
    the support, as `loc` does for ``gamma``, or where the density has a kink, as ``laplace`` has.

    The model's own estimator is maximum likelihood. At an end of the support that moves, the
    likelihood can be unbounded, so the most extreme observation counts as censored. That does
    not apply to ``expon`` and ``uniform``, which are fitted in closed form.

    Examples
    --------
    >>> import scipy.stats
    >>> from cgof import models
    >>> models.from_scipy(scipy.stats.weibull_min, loc=0)
    from_scipy(weibull_min, loc=0)
    """
    from cgof.models import MultivariateNormal, Normal

    kind, family, fixed = classify(family, fixed)
    if kind == "multivariate_normal":
        return MultivariateNormal(**fixed)
    model = ScipyModel(family, kind, fixed)
    # The built-in family has exact derivatives and kernel means.
    return Normal(**model.fixed) if kind == "norm" else model


class ScipyModel(Model):
    """A family of one variable. `known_as` is SciPy's name for it, or empty for a user's own."""

    def __init__(self, family: Any, known_as: str, fixed: Params) -> None:
        self.family, self.known_as = family, known_as
        discrete = hasattr(family, "logpmf")
        bounds = parameter_bounds(family)
        fixed = held_values(family, known_as, bounds, fixed)
        self.shape_names = [name for name in bounds if name not in ("loc", "scale")]
        self.coordinates = Coordinates.of({k: 0.0 for k in bounds if k not in fixed}, bounds)
        self.trials = trials(family, self.coordinates, fixed)
        self.moving_ends, support = moving_ends(family, known_as, self.trials)
        self.kinked = known_as in KINKED and self.coordinates.size > 0
        super().__init__(
            init=self._estimate,
            bounds={name: bounds[name] for name in self.coordinates.shapes},
            support=support,
            log_density=self._log_density,
            simulate=self._simulate,
            noise=self.uniforms,
            estimate=self._estimate,
            normalized=True,
            discrete=discrete,
            fixed=fixed,
            name=family.name,
        )

    def __repr__(self) -> str:
        held = [arguments.describe(self.fixed)] if self.fixed else []
        return f"from_scipy({', '.join([self.name, *held])})"

    def log_probability(self, x: HostArray, /, **params: Any) -> HostArray:
        method = self.family.logpmf if self.discrete else self.family.logpdf
        if self.known_as == "dpareto_lognorm":
            # It fails when only some of its arguments are broadcast.
            x, *values = np.broadcast_arrays(x, *params.values())
            params = dict(zip(params, values, strict=True))
        return np.asarray(method(x, **params))

    def uniforms(self, rng: np.random.Generator, size: Any) -> HostArray:
        # The quantile of zero is outside the support.
        return np.maximum(rng.random(size), np.finfo(float).eps)

    def standard_quantiles(self, shapes: Params, levels: HostArray) -> HostArray:
        return standard_quantiles(self.family, shapes, levels)

    def quantiles(self, params: Params, levels: HostArray) -> HostArray:
        standard = self.standard_quantiles({k: params[k] for k in self.shape_names}, levels)
        return np.asarray(params["loc"] + params.get("scale", 1.0) * standard)

    def units(self, theta: HostArray) -> HostArray:
        """Return a change in each coordinate that alters the distribution noticeably."""
        units = np.where(self.coordinates.capped, 1.0, np.maximum(abs(theta), 1.0))
        if "loc" in (names := list(self.coordinates.shapes)):
            params = self.coordinates.to_params(theta) | self.fixed
            units[..., names.index("loc")] = params["scale"]
        return units

    def fit_or_refuse(self, x: HostArray) -> HostArray:
        theta = fit(self, x[None])[0]
        if np.isnan(theta).any():
            raise ValueError(
                f"No member of {self!r} was found under which data from {x.min():.6g} to "
                f"{x.max():.6g} can occur. Check the support, or hold fewer parameters fixed."
            )
        return np.asarray(theta)

    def _estimate(self, data: Array) -> Params:
        return self.coordinates.to_params(self.fit_or_refuse(to_host(data).astype(float).ravel()))

    def _log_density(self, params: Params, x: Array) -> HostArray:
        return self._density_logs(self._complete(params), to_host(x))

    def _simulate(self, params: Params, noise: HostArray) -> HostArray:
        return np.asarray(self.quantiles(self._complete(params), to_host(noise)[None])[0])

    def _complete(self, params: Any) -> Params:
        values = arguments.numbers(self.fixed, "fixed") | arguments.numbers(params, "params")
        arguments.check_names(self.trials, params=values)
        values = arguments.matching(values, dict.fromkeys(self.trials, ()), "params")
        if np.isnan(self.family.support(**values)).any():
            raise ValueError(f"{self.name} has no member with {arguments.describe(values)}.")
        return values

    def _requirements(self, d: int) -> Requirements:
        ends = self._support
        return Requirements(
            dimension=1,
            min_rows=max(2, self.coordinates.size + 1),
            support=(ends.low[()], ends.high[()]) if ends.bounded else None,
            closed=self.discrete,
            integers=self.discrete,
            spread=not self.discrete,
        )

    def _bind(
        self, values: HostArray, *, one_axis: bool, like: Array, rng: np.random.Generator
    ) -> Family:
        return ScipyFamily(self, values, one_axis, like)

    @np.errstate(all="ignore")
    def _draw(self, params: Params, rng: np.random.Generator, n: int) -> HostArray:
        from scipy.stats import rv_continuous, rv_discrete

        if type(self.family)._rvs in (rv_continuous._rvs, rv_discrete._rvs):
            draws = self.quantiles(params, self.uniforms(rng, (1, n)))
        else:
            # NumPy's samplers insist on integers for counts, and SciPy's on an integer `loc`.
            whole = {k: int(v) for k, v in params.items() if self.discrete and v % 1 == 0}
            draws = self.family.rvs(**params | whole, size=n, random_state=rng)
        draws = np.asarray(draws, dtype=float).reshape(n, 1)
        return draws if self.discrete else self._support.clip(draws)

    def _density(self, params: Params, x: HostArray) -> HostArray:
        return np.exp(self._density_logs(params, x))

    @np.errstate(all="ignore")
    def _density_logs(self, params: Params, x: HostArray) -> HostArray:
        if x.size != len(x):
            raise ValueError(f"{self.name} is a family of one variable, but x has shape {x.shape}.")
        return self.log_probability(x.ravel(), **params)
