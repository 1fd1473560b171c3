"""A model of a whole series: its residuals in time, and their shape, against refitted draws."""

from collections.abc import Callable
from dataclasses import replace
from functools import partial
from typing import Any

import numpy as np

from cgof._arrays.backend import library_of
from cgof._data.resolution import Rounding
from cgof._data.series import order_warnings, read_series
from cgof._diagnosis.series import diagnose_series
from cgof._engine.driver import run
from cgof._engine.options import Resampling
from cgof._engine.parts import Recipe, Setting
from cgof._execution.device import Device
from cgof._execution.limits import check_memory
from cgof._execution.streams import read_rng
from cgof._nulls.refits import Refits
from cgof._processes.series.arima import fit_arima
from cgof._processes.series.fitted import SeriesProcess
from cgof._processes.series.own import fit_process
from cgof._recipes.retest import with_diagnosis
from cgof._reports.series import SeriesReport
from cgof._results.record import Result
from cgof._transforms.series import SeriesTransform
from cgof._views.noise import NoiseViews
from cgof._views.serial import serial_views
from cgof.models._series.arima import ARIMA
from cgof.models._series.as_series import series_and_model

_NUMBERS_PER_COLUMN = 800
"""About as many as the views keep of each replicate."""


def series_test(
    data: Any,
    model: object,
    recorded: Rounding,
    resampling: Resampling,
    *,
    frequencies: Any,
    nan_policy: str,
    rng: Any,
) -> Result:
    data, family, facts = series_and_model(data, model)
    if frequencies is not None:
        raise ValueError(f"{family.name} takes no frequencies. Give each time its own row.")
    table = read_series(data, nan_policy, family.name, family._row_inputs)
    d = table.values.shape[1]
    size = resampling.n_resamples * d * (_NUMBERS_PER_COLUMN + 3 * d)
    check_memory(size, "the views of all replicates", "Use fewer columns, or lower n_resamples.")
    setting = Setting(
        name=family.name,
        n=table.n,
        rng=read_rng(rng),
        device=Device(np.zeros(0)),  # Each row waits for the last, so an accelerator gains little.
        like=table.like,
        libraries={library_of(table.like)},
    )
    fit = fit_arima if isinstance(family, ARIMA) else partial(fit_process, given=data)
    fitted = partial(fit, family, table=table, rounding=recorded, setting=setting)
    return with_diagnosis(run(partial(_recipe, fitted, facts), resampling))


def _recipe(fit: Callable[[], SeriesProcess], facts: dict[str, Any]) -> Recipe:
    process = replace(fit(), **facts)
    (residuals,), p = process.data.fits.residuals, process.data.fits.parameters.shape[-1]
    m, drawn = residuals.shape[1], process.draw([(np.random.default_rng(0), 1)], 1)
    columns = np.hstack([process.data.data[0], drawn.data[0]])
    columns = columns if len(columns) == len(residuals) else residuals
    has_spread = np.array([len(np.unique(column)) > 2 for column in columns])
    in_time = serial_views(m, process.period, p, has_spread, process.fits_spread)
    return Recipe(
        process=process,
        transform=SeriesTransform.of(residuals, process.has_residuals),
        views=(*in_time, NoiseViews(has_spread, p, m)),
        null=Refits(),
        report=SeriesReport.of,
        diagnose=diagnose_series,
        warnings=lambda *_: order_warnings(process.table),
        is_pure=False,
    )
