"""statsmodels' fitted AutoReg, ARIMA and SARIMAX, as the same models in cgof's terms."""

import sys
from dataclasses import dataclass
from typing import Any

import numpy as np

from cgof._arrays import HostArray, Params
from cgof._data.covariates import Covariate
from cgof.models._series.arima import ARIMA
from cgof.models._series.arma import recursion
from cgof.models._series.process import FittedSeries, Process, better_fit_warnings, refusal

_UNREAD = ("measurement_error", "time_varying_regression", "state_regression")


def from_statsmodels_series(result: Any) -> FittedSeries:
    stated = result.model
    if type(stated).__name__ not in ("AutoReg", "ARIMA", "SARIMAX"):
        raise refusal(result, "of statsmodels' series, cgof reads AutoReg, ARIMA and SARIMAX")
    if stated.endog is None:
        raise refusal(result, "it holds no data, as after remove_data()")
    values, labels = np.array(stated.endog, dtype=float).ravel(), stated.data.row_labels
    if np.isnan(values).any():
        raise refusal(result, "the series has gaps")
    data = values if labels is None else sys.modules["pandas"].Series(values, labels)
    return (_autoregression if type(stated).__name__ == "AutoReg" else _arima)(result, data)


def _arima(result: Any, data: Any) -> FittedSeries:
    stated, names = result.model, list(map(str, result.model.param_names))
    powers = np.flatnonzero(stated.polynomial_trend)  # An ARIMA has its trend in exog instead.
    unread = [name for name in _UNREAD if getattr(stated, name)]
    unread += ["fixed parameters"] * bool(result.fixed_params)
    unread += ["a trend in Hamilton's form"] * bool(stated.hamilton_representation and powers.any())
    if unread:
        raise refusal(result, f"it has {unread[0]}, which the refits would not keep")
    if (
        np.abs(np.roots(result.polynomial_reduced_ar[::-1])) <= 1
    ).any() and stated.k_ar + stated.k_seasonal_ar:
        raise refusal(result, "its autoregression is not stationary, and needs a difference")
    (p, d, q), (big_p, big_d, big_q, s) = stated.order, stated.seasonal_order
    kept = not stated.simple_differencing  # Otherwise its data are the differences.
    columns = () if stated.exog is None else stated.exog.T
    model = ARIMA(
        (p, d * kept, q),
        seasonal_order=(big_p, big_d * kept, big_q, s),
        trend="n",
        exog=dict(zip(names[len(powers) :], columns, strict=False)),
    )
    times = np.arange(float(len(data))) + stated.trend_offset
    inputs = tuple(Covariate(name, times**k) for name, k in zip(names, powers, strict=False))
    first = len(inputs) + len(columns)
    start = np.array(result.params, dtype=float)[first:][: sum(map(len, model._terms.orders))]
    model._terms = model._terms._replace(inputs=inputs, start=start, period=s)
    model.name = ARIMA(stated.order, seasonal_order=stated.seasonal_order).name
    return FittedSeries(model, data, {})


@dataclass(frozen=True, eq=False)
class _Autoregression:
    """Least squares given the first rows, which every replicate shares."""

    first: HostArray
    design: HostArray
    """The regressors of the later rows."""
    lags: HostArray
    places: HostArray
    """The columns of `design` that hold the lags."""
    names: list[str]

    def sample(self, params: Params, rng: np.random.Generator, n: int) -> HostArray:
        ar = np.zeros(1 + self.lags.max(initial=0))
        ar[0], ar[self.lags] = 1, -self.slopes(params)[self.places]
        series = np.concatenate([self.first, np.zeros(len(self.design))])
        noise = params["sigma2"] ** 0.5 * rng.standard_normal(len(self.design))
        forcing = self.regressors(series) @ self.slopes(params) + noise
        return np.concatenate([self.first, recursion(ar, forcing[None])[0]])

    def estimate(self, series: HostArray) -> Params:
        x, y = self.regressors(series), series[len(self.first) :]
        sizes = np.linalg.norm(x, axis=0) + 1e-300
        slopes = np.linalg.lstsq(x / sizes, y)[0] / sizes
        variance = np.mean((y - x @ slopes) ** 2)
        return dict(zip([*self.names, "sigma2"], [*slopes, variance], strict=True))

    def residuals(self, params: Params, series: HostArray) -> HostArray:
        errors = series[len(self.first) :] - self.regressors(series) @ self.slopes(params)
        return np.asarray(errors / params["sigma2"] ** 0.5)

    def slopes(self, params: Params) -> HostArray:
        return np.array([params[name] for name in self.names])

    def regressors(self, series: HostArray) -> HostArray:
        design = self.design.copy()
        design[:, self.places] = series[
            np.arange(len(self.first), len(series))[:, None] - self.lags
        ]
        return design


def _autoregression(result: Any, data: Any) -> FittedSeries:
    stated, values = result.model, np.asarray(data)
    lags, (m, k) = np.array(stated.ar_lags or [], dtype=int), stated._x.shape
    places = k - (0 if stated.exog is None else stated.exog.shape[1]) + np.arange(-len(lags), 0)
    names = list(map(str, stated.exog_names))
    own = _Autoregression(values[:-m], np.array(stated._x, dtype=float), lags, places, names)
    name = f"AutoReg({len(lags) if len(lags) == lags.max(initial=0) else lags.tolist()})"
    variance = (params := own.estimate(values))["sigma2"]
    if m < 2 * (k + 1) or variance < 1e-20 * values.var():
        raise ValueError(f"The series is too short or too regular: {name} leaves no noise to test.")
    height = -m / 2 * float(1 + np.log(2 * np.pi * variance))
    facts = {
        "estimator": "least squares, given the first rows",
        "fits_spread": True,
        "log_likelihood": height,
        "aic": 2 * (k + 1 - height),
        "log_densities": height / m + (1 - own.residuals(params, values) ** 2) / 2,
        "period": stated.period or 0,
        "with_lag": lambda lag: f"lags={sorted({*lags.tolist(), _new_lag(lag, lags)})}",
        "warnings": better_fit_warnings(height - result.llf),
    }
    process = Process(sample=own.sample, estimate=own.estimate, residuals=own.residuals, name=name)
    return FittedSeries(process, data, facts)


def _new_lag(lag: int, lags: HostArray) -> int:
    return int(np.setdiff1d(np.arange(lag, lag + len(lags) + 1), lags)[0])
