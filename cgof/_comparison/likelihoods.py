"""Take every family's likelihood on one reading of the data.

A density has units and a probability has none. If one family gave a row a density and another gave
it a probability, or a probability of a wider cell, their order would depend on the data's units.
So each row counts as the widest cell that any family took it for.
"""

from collections.abc import Mapping
from statistics import mode
from typing import Any

import numpy as np

from cgof._arrays import HostArray
from cgof._data.reading import Reading
from cgof._reports.series import SeriesReport
from cgof._results.record import Result


def comparable_aics(results: Mapping[str, Result]) -> tuple[dict[str, float], list[str]]:
    """Return the AIC of each result that can be ranked, and a warning if other rows prevent it."""
    # A fit that did not converge may be on its way up a spike, where the likelihood has no limit.
    aics = {name: r.aic for name, r in results.items() if r.aic is not None and r.converged}
    if any(isinstance(results[name]._fitted, SeriesReport) for name in aics):
        return _of_series(aics, results)
    # A regression omits the rows in which its own covariates are missing.
    rows = {name: _rows(results[name]) for name in aics}
    usual = max(rows.values(), key=len, default=b"")
    apart = [name for name in aics if rows[name] != usual]
    warning = (
        f"{', '.join(apart)}: Missing covariates left other rows than the rest have, so there is "
        "no AIC to rank by. Drop the incomplete rows first, so that all models have the same ones."
    )
    shared = {name: aic for name, aic in aics.items() if name not in apart}
    fits = {name: results[name]._fitted for name in shared}
    return _on_shared_cells(shared, fits), [warning] * bool(apart)


def _of_series(
    aics: dict[str, float], results: Mapping[str, Result]
) -> tuple[dict[str, float], list[str]]:
    """A series' likelihood is that of its last rows given the first. Rank the largest group."""
    fits = {name: results[name]._fitted for name in aics}
    rows = {name: fit.span() for name, fit in fits.items() if isinstance(fit, SeriesReport)}
    shares = [fits[name].process.log_densities for name in rows]
    if len(rows) == len(aics) and all(each is not None for each in shares):
        # Autoregressions of several orders are ranked on the last rows, which they all predict.
        shared, pairs = min(map(len, shares)), zip(rows, shares, strict=True)
        return {name: aics[name] + 2 * each[:-shared].sum() for name, each in pairs}, []
    usual = mode(rows.values())
    apart = [name for name in aics if rows.get(name) != usual]
    warning = (
        f"{', '.join(apart)}: The likelihood is not of the same values as the rest's, so there is "
        "no AIC to rank by. Compare models of a series that share their differencing, or for "
        "arch their hold_back. Independent normal rows are ARIMA((0, 0, 0))."
    )
    return {name: aics[name] for name in aics if name not in apart}, [warning] * bool(apart)


def _rows(result: Result) -> bytes:
    kept = result._fitted.problem.data.kept_rows
    return bytes(np.asarray(range(result.n_observations) if kept is None else kept, int))


def _on_shared_cells(aics: dict[str, float], fits: dict[str, Any]) -> dict[str, float]:
    """Evaluate again, at the parameters that it fitted, each family that read some row finely."""
    readings = {name: fit.problem.reading for name, fit in fits.items() if fit.problem.reading}
    # With heaps, each likelihood is that of the recorded values already.
    if len(readings) < 2 or all(reading.candidates for reading in readings.values()):
        return aics

    atoms = [set(reading.line.atoms) for reading in readings.values()]
    disputed = set.union(*atoms) - set.intersection(*atoms)
    low, high = _widest([_cells(reading, disputed) for reading in readings.values()])
    for name, reading in readings.items():
        own = _widths(*_cells(reading, set()))
        # The slack is for float error, and for a cell that a censoring limit cuts short.
        coarser = (_widths(low, high) > 1.001 * own) & ~reading.censored
        if coarser.any() or reading.candidates:
            rows = np.where(coarser, low, reading.low), np.where(coarser, high, reading.high)
            aics[name] = 2 * (fits[name].problem.p - fits[name].log_likelihood_of(*rows))
    return aics


def _cells(reading: Reading, atoms: set[float]) -> tuple[HostArray, HostArray]:
    """Widen a count to its unit cell, and a value on one of `atoms` half way to the next value."""
    low, high = reading.low, reading.high
    reach = np.full(len(low), 0.5 * reading.line.discrete)
    for atom in atoms:
        gaps = np.abs(np.concatenate([low, high]) - atom)
        if not reading.line.discrete and (apart := np.isfinite(gaps) & (gaps > 0)).any():
            reach[low == atom] = gaps[apart].min() / 2
    reach[low < high] = 0
    return low - reach, high + reach


def _widest(cells: list[tuple[HostArray, HostArray]]) -> tuple[HostArray, HostArray]:
    lows, highs = np.stack(cells, axis=1)
    chosen = _widths(lows, highs).argmax(axis=0), np.arange(lows.shape[1])
    return lows[chosen], highs[chosen]


def _widths(low: HostArray, high: HostArray) -> HostArray:
    """A censored row has a probability under every family, and sets no width."""
    return np.where(np.isfinite(high - low), high - low, 0.0)
