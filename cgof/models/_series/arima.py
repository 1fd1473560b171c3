"""Seasonal ARIMA models, with a trend and covariates."""

from numbers import Integral
from typing import Any, NamedTuple

import numpy as np

from cgof._arrays import HostArray
from cgof._data.alignment import RowInput, labels_of
from cgof._data.covariates import Covariate, read_covariates
from cgof.models._series.process import SeriesModel

_TRENDS = {"n": [], "c": [1], "t": [0, 1], "ct": [1, 1], "ctt": [1, 1, 1]}


class ArimaTerms(NamedTuple):
    """An ARIMA's arguments, once they are read."""

    orders: tuple[HostArray, ...]
    """The lags of p, q, P and Q, with the last two counted in seasons."""
    d: int
    seasonal_d: int
    period: int
    powers: HostArray
    """Those of the time, in the trend."""
    covariates: tuple[Covariate, ...]
    inputs: tuple[Covariate, ...] = ()
    """As in `Arma`."""
    start: HostArray | None = None
    """Another library's estimate of theta."""

    def with_lag(self, lag: int) -> str:
        """Name the next model to try, if the residuals are correlated at this lag."""
        (p, q, big_p, big_q), s = (int(each.max(initial=0)) for each in self.orders), self.period
        if s and lag % s == 0:
            return f"seasonal_order={(max(big_p + 1, lag // s), self.seasonal_d, big_q, s)}"
        if lag <= max(3, p + 1, q + 1):
            return f"order={(max(p + 1, lag), self.d, q)} or order={(p, self.d, max(q + 1, lag))}"
        if s:
            return f"order={(sorted({*self.orders[0].tolist(), lag}), self.d, q)}"
        return f"seasonal_order={(1, 0, 0, lag)}, or {(0, 1, 1, lag)} if the season is strong"


class ARIMA(SeriesModel):
    """A series whose differences, less a trend and covariates, follow an ARMA with normal noise.

    The arguments and their defaults are those of statsmodels' ``ARIMA``. It is fitted by exact
    maximum likelihood, as a stationary model of the differences. The result's `residuals` are the
    standardised errors of the one-step predictions, without the rows that differencing uses up.

    Parameters
    ----------
    order : (p, d, q)
        The numbers of autoregressive terms, differences and moving-average terms. `p` and `q` may
        list their lags instead.
    seasonal_order : (P, D, Q, s), optional
        The same for a season of `s` rows.
    trend : {"n", "c", "t", "ct"} or list of 0 and 1, optional
        None, a constant, a slope, both, or a flag for each power of the time. The default is a
        constant if there are no differences, and else none. With one difference, "t" is a drift.
    exog : array-like of shape (n,) or (n, k), frame or dict, optional
        Covariates of the mean.

    Examples
    --------
    >>> import numpy as np, cgof
    >>> walk = np.random.default_rng(0).normal(size=200).cumsum()
    >>> [
    ...     cgof.composite_test(walk, cgof.models.ARIMA(order), n_resamples=99, rng=0).reject
    ...     for order in [(0, 1, 0), (0, 0, 1)]
    ... ]
    [False, True]
    """

    def __init__(
        self, order: Any, *, seasonal_order: Any = None, trend: Any = None, exog: Any = None
    ) -> None:
        self.order, self.seasonal_order, self.trend, self.exog = order, seasonal_order, trend, exog
        ar, d, ma = _read_order(order, "order", "(p, d, q)")
        seasonal = (0, 0, 0, 0) if seasonal_order is None else seasonal_order
        big_ar, big_d, big_ma, s = _read_order(seasonal, "seasonal_order", "(P, D, Q, s)")
        if (has_season := bool(len(big_ar) + big_d + len(big_ma))) and s < 2:
            raise ValueError(f"A season needs 2 rows or more, and seasonal_order has s = {s}.")
        covariates = () if exog is None else read_covariates(exog, "exog")
        if covariates:
            missing = np.isnan([each.values for each in covariates]).sum(axis=0) > 0
            self._row_inputs = (RowInput("exog", missing, labels_of(exog)),)
        powers = _read_trend(trend, d + big_d)
        self._terms = ArimaTerms(
            (ar, ma, big_ar, big_ma), d, big_d, s * has_season, powers, covariates
        )
        self.name = f"ARIMA{_shown(ar, d, ma)}" + _shown(big_ar, big_d, big_ma, s) * has_season
        self.name += f" with trend {trend!r}" * (trend is not None) + ", exog" * bool(covariates)

    def __repr__(self) -> str:
        return self.name


def _read_order(order: Any, name: str, form: str) -> list[Any]:
    """Return it with the first and third entries as lags."""
    entries = list(order) if np.iterable(order) else []
    if len(entries) != 1 + form.count(",") or not all(
        isinstance(number, Integral) and int(number) >= 0
        for place, entry in enumerate(entries)
        for number in (entry if place in (0, 2) and np.iterable(entry) else [entry])
    ):
        raise ValueError(f"{name} must be {form}, in whole numbers from 0, not {order!r:.80}.")
    return [_lags(each) if place in (0, 2) else int(each) for place, each in enumerate(entries)]


def _lags(entry: Any) -> HostArray:
    """As in statsmodels, a list of zeros and ones flags the lags."""
    listed = np.array(list(entry) if np.iterable(entry) else [1] * entry, dtype=int)
    return np.flatnonzero(listed) + 1 if (listed <= 1).all() else np.unique(listed[listed > 0])


def _shown(*order: Any) -> str:
    """Write lags from 1 to p as p."""
    plain = [np.asarray(each).tolist() for each in order]
    return str(tuple(len(e) if np.ndim(e) and len(e) == max(e, default=0) else e for e in plain))


def _read_trend(trend: Any, differences: int) -> HostArray:
    flags: Any = [not differences] if trend is None else trend
    flags = _TRENDS.get(flags) if isinstance(flags, str) else flags
    if np.ndim(flags) != 1 or not np.isin(flags, (0, 1)).all():
        raise ValueError(
            f'trend must be "n", "c", "t", "ct", or a list of 0 and 1 for the powers of the time, '
            f"not {trend!r:.80}."
        )
    if ((powers := np.flatnonzero(flags)) < differences).any():
        raise ValueError(
            f"Differencing removes a term of trend={trend!r}. For a constant in the differences, "
            f"use trend={'t' if differences == 1 else [0] * differences + [1]!r}."
        )
    return powers
