"""An ARIMA, fitted. Its data sets are the differences, and a batch is refitted as one."""

from collections.abc import Callable
from dataclasses import dataclass
from functools import reduce

import numpy as np

from cgof._arrays import HostArray
from cgof._data.covariates import unused_name
from cgof._data.read import Data
from cgof._data.resolution import Rounding
from cgof._data.series import FEWEST_RESIDUALS, Recording, read_recording
from cgof._engine.parts import Batch, Cost, Setting
from cgof._processes.series.fitted import SeriesFits, SeriesProcess
from cgof.models._sampling import Streams
from cgof.models._series.arima import ARIMA, ArimaTerms
from cgof.models._series.arma import Arma, recursion
from cgof.models._series.process import FAR_BETTER, better_fit_warnings
from cgof.models._tree import Tree

_DATA_GAIN, _REPLICATE_GAIN = 1e-7, 0.005
"""What a search may leave of the log likelihood. The second is a tenth of a standard error."""
_STARTS = 8
"""With moving-average terms the likelihood may have several peaks."""


@dataclass(frozen=True, eq=False)
class _Fitted:
    arma: Arma
    theta: HostArray
    mean: HostArray
    scale: float
    differences: HostArray
    """The polynomial (1 − B)^d·(1 − B^s)^D."""
    recording: Recording

    def draw(self, streams: Streams, size: int) -> Batch:
        noise = np.vstack([rng.standard_normal((count, len(self.mean))) for rng, count in streams])
        series = self.mean + self.scale * self.arma.colour(self.theta, noise)
        if any(self.recording.lattices):
            levels = self.recording.of(recursion(self.differences, series)[..., None])[..., 0]
            start = np.zeros((size, len(self.differences) - 1))
            series = _differenced(np.hstack([start, levels]), self.differences)
        return Batch(None, series[:, None], np.ones(size))

    def refit(self, batch: Batch, streams: Streams) -> Batch:
        series, _ = _least_squares(self.arma.design, batch.data[:, 0])
        # A unit root of θ is a saddle of every series' likelihood, so start just inside it.
        shrink = 1 - 0.5 / len(self.mean) ** 0.5
        start = _each_ma(self.arma, self.theta[0], lambda c: c * shrink ** np.arange(len(c)))
        theta, *_ = self.arma.search(np.tile(start, (len(series), 1)), series, _REPLICATE_GAIN)
        return _batch(series, self.arma.whiten(theta, series).errors)


def fit_arima(model: ARIMA, table: Data, rounding: Rounding, setting: Setting) -> SeriesProcess:
    terms, recording = model._terms, read_recording(table, rounding)
    arma, differences, names = _lay_out(terms, table, model.name)
    observed = _differenced(table.values.T, differences)
    series, first_slopes = _least_squares(arma.design, observed)
    if series.std() <= 8 * table.resolution * np.abs(table.values).max():
        raise ValueError(
            f"The series is constant once {model.name} has taken its differences, trend and "
            "covariates, which leaves no noise to test. Check that it is the data you meant."
        )
    theta, converged = _estimate(arma, series, terms.start)
    fit, m = arma.whiten(theta, series), series.shape[1]
    slopes = fit.slopes[0] + np.concatenate([np.zeros(len(arma.inputs)), first_slopes[0]])
    mean, variance = slopes @ arma.covariates(arma.polynomials(theta)[0])[0], np.mean(fit.errors**2)
    fitted = _Fitted(arma, theta, mean, variance**0.5, differences, recording)
    theirs = fit if terms.start is None else arma.whiten(terms.start[None], series)
    ours, given = (
        -m / 2 * (1 + np.log(2 * np.pi * np.mean([fit.scaled**2, theirs.scaled**2], (1, 2))))
    )
    values = np.concatenate([slopes, theta[0], [variance]])
    width = 1 + sum(each.max(initial=0) for each in arma.lags)
    return SeriesProcess(
        setting=setting,
        data=_batch(series, fit.errors)._replace(is_observed=True),
        draw=fitted.draw,
        refit=fitted.refit,
        rows=table.n,
        # LAPACK's wrappers hold the interpreter's lock, so threads gain nothing.
        cost=Cost(m * len(values) + width**2, 20 * m * len(values) * width, False),
        precision=setting.device.precision,
        warnings=better_fit_warnings(ours - given),
        family=model,
        table=table,
        recording=recording,
        params=Tree().reported(dict(zip(names, values, strict=True)), table.like),
        estimator="exact maximum likelihood",
        fits_spread=True,
        converged=converged,
        log_likelihood=float(ours),
        aic=float(2 * (len(values) - ours)),
        period=terms.period,
        with_lag=terms.with_lag,
    )


def _lay_out(terms: ArimaTerms, table: Data, name: str) -> tuple[Arma, HostArray, list[str]]:
    """Return the model of the differences, their polynomial, and the names of the parameters."""
    if table.values.shape[1] > 1:
        raise ValueError(
            f"{name} is a model of one series, and the data has {table.values.shape[1]} columns. "
            "Test each alone, or write a model of them all as a cgof.Process."
        )
    s, rows = terms.period, table.input_row(0) + np.arange(table.n)
    lags = tuple(each * step for each, step in zip(terms.orders, (1, 1, s, s), strict=True))
    factors = [np.r_[1, np.zeros(lag - 1), -1] for lag in [1] * terms.d + [s] * terms.seasonal_d]
    differences = reduce(np.convolve, factors, np.ones(1))

    columns = {
        {0: "const", 1: "drift"}.get(k, f"trend.{k}"): (rows + 1.0) ** k for k in terms.powers
    }
    for covariate in terms.covariates:
        for label, values in covariate.take(rows).columns().items():
            columns[unused_name(label, columns)] = values
    kinds = zip(("ar", "ma", "ar.S", "ma.S"), lags, strict=True)
    names = [each.name for each in terms.inputs] + list(columns)
    names += [*(f"{kind}.L{lag}" for kind, each in kinds for lag in each), "sigma2"]

    reach = max(a.max(initial=0) + b.max(initial=0) for a, b in (lags[::2], lags[1::2]))
    if table.n < (needed := len(differences) - 1 + max(FEWEST_RESIDUALS, reach + 2 * len(names))):
        raise ValueError(
            f"The series is too short: {name} needs {needed} rows or more, and it has {table.n}. "
            "Use a lower order."
        )
    levels = np.reshape(list(columns.values()), (-1, table.n))
    design, sizes = _differenced(levels, differences), np.linalg.norm(levels, axis=1) + 1e-300
    # A diagonal element of R is the part of a column that those before it leave.
    if (spare := np.abs(np.linalg.qr(design.T).R.diagonal()) < 1e-13 * sizes).any():
        raise ValueError(
            f"{list(columns)[spare.argmax()]!r} has no estimate in {name}: differencing removes "
            "it, or the trend and the other covariates determine it. Drop it from exog."
        )
    inputs = np.reshape([each.values for each in terms.inputs], (-1, table.n))
    return Arma(lags, design, inputs), differences, names


def _estimate(arma: Arma, series: HostArray, given: HostArray | None) -> tuple[HostArray, bool]:
    """Take the highest peak, or the one that another library found unless it is far lower."""
    sizes, count = [len(each) for each in arma.lags], _STARTS * any(map(len, arma.lags[1::2]))
    # Coefficients whose sizes sum to less than 1 are stationary.
    others = np.random.default_rng(0).uniform(-1, 1, (count, sum(sizes))) / np.repeat(sizes, sizes)
    zero = np.zeros(sum(sizes))
    starts = np.vstack([zero if given is None else given, zero, others])
    theta, squares, converged = arma.search(starts, series.repeat(len(starts), 0), _DATA_GAIN)
    heights = -series.shape[1] / 2 * np.log(squares)
    heights[0] += FAR_BETTER * (given is not None)
    best = np.nanargmax(heights)
    return _each_ma(arma, theta[best], _invertible)[None], bool(converged[best])


def _each_ma(arma: Arma, theta: HostArray, change: Callable[[HostArray], HostArray]) -> HostArray:
    """Change each moving-average factor, as a polynomial in its own step, if it skips no lag."""
    parts = arma.split(theta)
    for place in 1, 3:
        if not np.diff(arma.lags[place], 2, prepend=0).any():
            parts[place] = change(np.r_[1, parts[place]])[1:]
    return np.concatenate(parts)


def _invertible(polynomial: HostArray) -> HostArray:
    """A root and its reciprocal give the same likelihood."""
    roots = np.roots(polynomial)
    return np.atleast_1d(np.poly(np.where(np.abs(roots) > 1, 1 / roots, roots)).real)


def _differenced(levels: HostArray, polynomial: HostArray) -> HostArray:
    degree, n = len(polynomial) - 1, levels.shape[1]
    terms = (polynomial[k] * levels[:, degree - k : n - k] for k in np.flatnonzero(polynomial))
    return reduce(np.add, terms)


def _least_squares(design: HostArray, series: HostArray) -> tuple[HostArray, HostArray]:
    """Take most of the mean out first, so that a large one costs the search no digits."""
    sizes = np.linalg.norm(design, axis=1)
    slopes = series @ np.linalg.pinv(design / sizes[:, None]) / sizes
    return series - slopes @ design, slopes


def _batch(series: HostArray, errors: HostArray) -> Batch:
    scores = errors / np.sqrt(np.mean(errors**2, axis=1, keepdims=True))
    fits = SeriesFits(scores[:, None], np.zeros((len(series), 2, 0)))
    return Batch(None, series[:, None], np.ones(len(series)), fits)
