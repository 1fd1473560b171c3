"""A fitted result of `arch`, as a `Process` that calls that library's own simulation and fit."""

import copy
import inspect
import warnings
from dataclasses import dataclass
from typing import Any

import numpy as np
from scipy.special import ndtri

from cgof._arrays import HostArray, Params
from cgof.models._series.process import FittedSeries, Process, refusal

_BURN_IN = 500
_MEANS = ("ConstantMean", "ZeroMean", "ARX", "HARX", "LS", "ARCHInMean")


@dataclass(frozen=True, eq=False)
class _Arch:
    kind: type
    options: dict[str, Any]
    """The arguments of `kind`, but for the data."""
    names: list[str]

    def on(self, series: HostArray | None, **changes: Any) -> Any:
        """Its parts keep state from a fit, so each call has its own."""
        return self.kind(series, **copy.deepcopy(self.options) | changes)

    def sample(self, params: Params, rng: np.random.Generator, n: int) -> HostArray:
        noise = type(self.options["distribution"])(seed=rng)
        if (x := self.options.get("x")) is not None:
            x = np.nan_to_num(np.asarray(x, dtype=float).reshape(n, -1))
            x = np.vstack([np.tile(x.mean(axis=0), (_BURN_IN, 1)), x])
        with warnings.catch_warnings(action="ignore"):  # It doubts its start near a unit root.
            drawn = self.on(np.zeros(n), distribution=noise).simulate(
                np.array(list(params.values())), n, burn=_BURN_IN, x=x
            )
        return np.asarray(drawn["data"])

    def estimate(self, series: HostArray) -> Params:
        fit = self.on(series).fit(disp="off", show_warning=False)
        return dict(zip(self.names, fit.params, strict=True))

    def residuals(self, params: Params, series: HostArray) -> HostArray:
        """Return the normal scores of the standardised residuals."""
        fixed, noise = self.on(series).fix(list(params.values())), self.options["distribution"]
        standard = np.asarray(fixed.std_resid)[_longest_lag(fixed.model) :]
        if not noise.num_params:
            return standard
        shares = noise.cdf(standard, list(params.values())[-noise.num_params :])
        return np.asarray(ndtri(np.clip(shares, 1e-16, 1 - 1e-16)))


def from_arch(result: Any) -> FittedSeries:
    stated = result.model
    if type(stated).__name__ not in _MEANS or not hasattr(result, "convergence_flag"):
        raise refusal(
            result, f"of arch's results, cgof reads those of fit() on {', '.join(_MEANS)}"
        )
    if type(stated.volatility).__name__ == "FixedVariance":
        raise refusal(result, "its variances are given, and arch cannot simulate from them")
    rows = slice(result.fit_start - _longest_lag(stated), result.fit_stop)
    options = {
        name: getattr(stated, name)
        for name in inspect.signature(type(stated)).parameters
        if name not in ("y", "hold_back")
    }
    options["rescale"] = False
    if options.get("x") is not None:
        options["x"] = getattr(options["x"], "iloc", options["x"])[rows]
    if type(stated).__name__ != "HARX" and np.ndim(options.get("lags", 0)) == 2:
        options["lags"] = options["lags"][0]  # It stores each lag as a range.
    own = _Arch(type(stated), options, list(result.params.index))
    name = f"{stated.name} with {stated.volatility}, {stated.distribution.name}"
    process = Process(sample=own.sample, estimate=own.estimate, residuals=own.residuals, name=name)
    data = stated.y if hasattr(stated.y, "iloc") else np.asarray(stated.y)
    facts = {
        "estimator": "maximum likelihood, by arch",
        "converged": not result.convergence_flag,
        "log_likelihood": float(result.loglikelihood),
        "aic": float(result.aic),
    }
    return FittedSeries(process, getattr(data, "iloc", data)[rows] * result.scale, facts)


def _longest_lag(stated: Any) -> int:
    return 0 if stated.lags is None else int(np.max(stated.lags))
