"""Models from the families of `scipy.stats`."""

import copy
from typing import Any

import numpy as np

from cgof._arrays import HostArray, Params
from cgof.models import _arguments as arguments
from cgof.models._adapters.scipy.fit import fit
from cgof.models._adapters.scipy.internals import overrides
from cgof.models._adapters.scipy.kinds import classify
from cgof.models._adapters.scipy.parameters import (
    KINKED,
    held_values,
    moving_ends,
    parameter_bounds,
    trials,
)
from cgof.models._adapters.scipy.quantiles import standard_quantiles
from cgof.models._derived import uniforms
from cgof.models._families.multivariate_normal import MultivariateNormal
from cgof.models._families.normal import Normal
from cgof.models._model import Model, Requirements
from cgof.models._parameters import Coordinates
from cgof.models._parts import elementwise, from_column, on_host, visible
from cgof.models._tails import tail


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
    kind, family, fixed = classify(family, fixed)
    if kind == "multivariate_normal":
        return MultivariateNormal(**fixed)
    model = ScipyModel(family, kind, fixed)
    # The built-in family has exact derivatives and kernel means.
    return Normal(**model.fixed) if kind == "norm" else model


class ScipyModel(Model):
    """A family of one variable. `known_as` is SciPy's name for it, or empty for a user's own."""

    noise = staticmethod(uniforms)

    def __init__(self, family: Any, known_as: str, fixed: Params) -> None:
        self.family, self.known_as = family, known_as
        discrete = hasattr(family, "logpmf")
        bounds = parameter_bounds(family)
        fixed = held_values(family, known_as, bounds, fixed)
        self.shape_names = [name for name in bounds if name not in ("loc", "scale")]
        self.coordinates = Coordinates.of({k: 0.0 for k in bounds if k not in fixed}, bounds)
        self.trials = trials(family, self.coordinates, fixed)
        self._moving_ends, support = moving_ends(family, known_as, self.trials)
        self._smooth_density = not (known_as in KINKED and self.coordinates.size)
        super().__init__(
            init=self.init,
            bounds={name: bounds[name] for name in self.coordinates.layout.shapes},
            support=support,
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

    def standard_quantiles(self, shapes: Params, levels: HostArray) -> HostArray:
        return standard_quantiles(self.family, shapes, levels)

    def quantiles(self, params: Params, levels: HostArray) -> HostArray:
        standard = self.standard_quantiles({k: params[k] for k in self.shape_names}, levels)
        return np.asarray(params["loc"] + params.get("scale", 1.0) * standard)

    def units(self, theta: HostArray) -> HostArray:
        """Return a change in each coordinate that alters the distribution noticeably."""
        units = np.where(self.coordinates.logarithmic, 1.0, np.maximum(abs(theta), 1.0))
        if "loc" in (names := list(self.coordinates.layout.shapes)):
            params = self.coordinates.to_params(theta) | self.fixed
            units[..., names.index("loc")] = params["scale"]
        return units

    @on_host
    @elementwise
    def log_density(self, params: Params, x: HostArray) -> HostArray:
        return self.log_probability(x, **visible(params))

    @on_host
    @tail
    def log_cdf(self, params: Params, x: HostArray) -> HostArray:
        return np.asarray(self.family.logcdf(x, **visible(params)))

    @on_host
    @tail
    def log_sf(self, params: Params, x: HostArray) -> HostArray:
        return np.asarray(self.family.logsf(x, **visible(params)))

    @on_host
    @elementwise
    def simulate(self, params: Params, noise: HostArray) -> HostArray:
        draws = self.quantiles(params, noise)
        return np.where(np.isfinite(draws), draws, np.nan)

    @on_host
    @from_column
    def estimate(self, x: HostArray) -> Params:
        theta = fit(self, x.reshape(-1, x.shape[-1]))
        return self.coordinates.to_params(theta.reshape(*x.shape[:-1], 1, theta.shape[-1]))

    init = estimate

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

    def _dimension(self, params: Params) -> int:
        return 1

    def _units(self, start: Params) -> Params:
        return {"loc": start.get("scale", 1.0)}

    def _for_data(self, x: HostArray) -> Model:
        fitted = self.estimate(x)
        if any(np.isnan(value) for value in fitted.values()):
            raise ValueError(
                f"No member of {self!r} was found under which data from {x.min():.6g} to "
                f"{x.max():.6g} can occur. Check the support, or hold fewer parameters fixed."
            )
        ready = copy.copy(self)
        if self._smooth_density and not (self.discrete or any(self._moving_ends)):
            ready._smooth_density = self._obeys_stein_identity(fitted)
        return ready

    @np.errstate(all="ignore")
    def _obeys_stein_identity(self, params: Params) -> bool:
        """Check that the density has no jump or pole, as a histogram has, and falls to zero."""
        support = self._support

        def logs(z: HostArray) -> HostArray:
            x = support.clip(support.from_real_line(z), steps=2**20)
            return np.asarray(self.log_probability(x, **params) + np.log(support.stretch(x)))

        levels = np.concat([[1e-7], np.linspace(0.01, 0.99, 50), [1 - 1e-7]])
        knots = support.to_real_line(support.clip(self.simulate(params, levels)))
        if np.isnan(knots).any():
            return False
        # Across a short cell a smooth log density is nearly a parabola.
        z = np.interp(np.linspace(1, 50, 2000), range(52), knots)
        inner = np.stack([logs(z[:-1] + share * np.diff(z)) for share in np.linspace(0, 1, 4)])
        jumps = abs(np.diff(inner, n=3, axis=0)) > 0.02
        # At a finite end, the map to the real line brings the density down.
        tails = logs(knots[[0, -1]])[~np.isfinite([support.low, support.high])]
        return not jumps.any() and not np.any(tails > inner.max() - 4)

    @np.errstate(all="ignore")
    def _draw(self, params: Params, rng: np.random.Generator, shape: Any) -> HostArray:
        params = visible(params)
        if not overrides(self.family, "rvs"):
            return np.asarray(self.simulate(params, uniforms(rng, np.prod(shape)))).reshape(shape)
        # NumPy's samplers insist on integers for counts, and SciPy's on an integer `loc`.
        whole = {
            k: int(v)
            for k, v in params.items()
            if self.discrete and np.all(v % 1 == 0) and not v.ndim
        }
        return np.asarray(self.family.rvs(**params | whole, size=shape, random_state=rng), float)
