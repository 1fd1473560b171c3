"""Tell apart the faults of a series that show in each other's views.

A fit turns a strong trend or season into correlation at short lags. A step in the spread looks like
clustered volatility, and one wild value like either. So where a view may have been misled, each
cause is fitted to the residuals as a small normal model, and the best by BIC (Schwarz 1978) is
named. Only the words depend on this, and never the p-value.
"""

import numpy as np

from cgof._arrays import HostArray
from cgof._arrays.linear import unexplained
from cgof._discrepancies.autocorrelations import autocorrelations
from cgof._reports.series import SeriesReport
from cgof._views.serial import SEASONS, Alternative, SerialFault, SerialFinding
from cgof.models._series.arma import recursion

_SEEN, _FURTHER = 0.05, 0.01
"""The p-values below which a view's fault may be the cause, and is named as a further one."""
_SEARCH = 3.5
"""The price of choosing a time, in log likelihood. At n = 200 it misnames about as many steps in
the spread as GARCH series: a tenth of each."""

_F = SerialFault
_LAGS, _SPREADS = (_F.LAG, _F.MEMORY), (_F.VOLATILITY, _F.SPREAD_DRIFT)
_Gains = dict[tuple[SerialFault, int], float]
"""For each fault and its lag, the rise in log likelihood less the price of its parameters."""


def faults_to_name(report: SeriesReport) -> list[SerialFinding]:
    """Return the likeliest cause of a rejection, and then any other faults that are clear."""
    first = _correlation_behind(clearest := report.findings[0][0], report) or clearest
    fault, lag, column = first.alternative.fault, first.alternative.lag, first.column
    seen = {each.alternative.fault for each, pvalue in report.findings if pvalue <= _SEEN}
    residuals, data = report.own[column], report.process.data.data[0]
    series = (data[column] if len(data) == len(report.own) else residuals)[-len(residuals) :]
    # This imitates a new fit with each cause. The first row has no past, and would seem wild.
    refit = np.column_stack([np.ones(len(series)), _earlier(series, 1), np.eye(len(series), 1)])
    noise, gains = unexplained(residuals, refit), {}
    if fault in _LAGS and report.process.has_residuals:
        gains = _of_the_mean(noise, refit, fault, lag)
    elif fault in _SPREADS and first.is_above | (fault is _F.SPREAD_DRIFT):
        gains = {key: gain for key, gain in _of_the_spread(noise).items() if key[0] in seen}
    elif fault is _F.SKEW and _is_skewed_by_one(noise):
        gains = {(_F.TAILS, 0): 0.0}
    if gains and seen & {_F.SKEW, _F.TAILS}:
        wild = np.arange(len(noise))[:, None] == np.abs(noise).argmax() + np.arange(2)
        gains[_F.TAILS, 0] = _gain(noise, refit, wild) - _SEARCH
    if (cause := max(gains, key=gains.__getitem__, default=(fault, lag))) != (fault, lag):
        first = first._replace(alternative=Alternative(cause[0], 1, 0, cause[1]), is_above=True)
    mimics = {first.alternative.fault, fault, *_SPREADS * (clearest.alternative.fault in _SPREADS)}
    further = {e.alternative.fault: e for e, pvalue in report.findings if pvalue <= _FURTHER}
    return [first, *(each for kind, each in further.items() if kind not in mimics)]


def _correlation_behind(clearest: SerialFinding, report: SeriesReport) -> SerialFinding | None:
    """Residuals that are strongly correlated have correlated squares too, at every lag."""
    if clearest.alternative.fault not in _SPREADS or not report.process.has_residuals:
        return None
    for finding, pvalue in report.findings:
        if finding.alternative.fault in (*_LAGS, _F.SEASON) and pvalue <= _SEEN:
            residuals, lag = report.own[finding.column], finding.alternative.lag
            constant, lags = np.ones((len(residuals), 1)), (lag, _strongest_lag(residuals))
            gain = max(_gain(residuals, constant, _lags(residuals, each)) for each in lags)
            spread = _of_the_spread(report.own[clearest.column])
            return finding if gain > max(0, *spread.values()) else None
    return None


def _of_the_mean(noise: HostArray, refit: HostArray, fault: SerialFault, lag: int) -> _Gains:
    m, times = len(noise), np.arange(len(noise))[:, None]
    step = times > np.abs(np.cumsum(noise)).argmax()
    gains = {
        (fault, lag): _gain(noise, refit, _lags(noise, lag)) + np.log(m),
        (_F.DRIFT, 0): max(_gain(noise, refit, each) for each in (times, step)) - _SEARCH,
    }
    for period in (each for each in SEASONS if 2 * each < m):
        angles = 2 * np.pi * times / period
        gains[_F.SEASON, period] = _gain(noise, refit, np.hstack([np.cos(angles), np.sin(angles)]))
    # A season shows in the partial autocorrelations just before it too.
    if (period := _strongest_lag(noise)) in SEASONS and period > lag:
        by_lag = _gain(noise, refit, _lags(noise, period)) + np.log(m) - _SEARCH
        gains[_F.SEASON, period] = max(gains[_F.SEASON, period], by_lag)
    return gains


def _of_the_spread(noise: HostArray) -> _Gains:
    """Fit one step in the variance, and a GARCH(1, 1) on a grid. Each has two parameters."""
    squares, m = noise**2 / np.mean(noise**2), len(noise)
    before = np.arange(m // 20 + 1, m - m // 20)
    sums = np.cumsum(squares)[before - 1].clip(1e-9, m - 1e-9)
    steps = before * np.log(sums / before) + (m - before) * np.log((m - sums) / (m - before))
    past = _earlier(squares, 1)[None]
    means = [(1 - b) * recursion(np.array([1, -b]), past) for b in (0, 0.5, 0.75, 0.9)]
    variances = 1 + np.multiply.outer([0.2, 0.4, 0.6, 0.8, 0.95], means)
    garch = (np.log(variances) + squares / variances - 1).sum(axis=-1)
    return {
        (_F.VOLATILITY, 0): -garch.min() / 2 - np.log(m),
        (_F.SPREAD_DRIFT, 0): -steps.min() / 2 - np.log(m) - _SEARCH,
    }


def _is_skewed_by_one(noise: HostArray) -> bool:
    rest = np.delete(noise, np.abs(noise).argmax())
    return bool(4 * abs(np.mean((rest - rest.mean()) ** 3)) < abs(np.mean(noise**3)))


def _gain(noise: HostArray, refit: HostArray, terms: HostArray) -> float:
    left, (m, k) = unexplained(noise, np.hstack([refit, terms])), terms.shape
    return float(m * np.log(noise.var() / (left.var() + 1e-12 * noise.var())) - k * np.log(m)) / 2


def _lags(values: HostArray, lag: int) -> HostArray:
    return np.column_stack([_earlier(values, k) for k in {1, 2, lag}])


def _strongest_lag(values: HostArray) -> int:
    return 1 + int(np.abs(autocorrelations(values - values.mean(), len(values) // 3)).argmax())


def _earlier(values: HostArray, lag: int) -> HostArray:
    return np.concatenate([np.zeros(lag), values[:-lag] - values.mean()])
