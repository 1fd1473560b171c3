"""A model of a whole series: its residuals in time, and their shape, against refitted draws."""

from functools import partial
from typing import Any

import numpy as np

from cgof._arrays.backend import library_of
from cgof._data.read import Data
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
from cgof._processes.series.own import fit_process
from cgof._recipes.retest import with_diagnosis
from cgof._reports.series import SeriesReport
from cgof._results.record import Result
from cgof._transforms.series import SeriesTransform
from cgof._views.noise import NoiseViews
from cgof._views.serial import serial_views
from cgof.models._series.process import Process, SeriesModel

_NUMBERS_PER_COLUMN = 800
"""About as many as the views keep of each replicate."""


def series_test(
    data: Any,
    model: SeriesModel,
    recorded: Rounding,
    resampling: Resampling,
    *,
    frequencies: Any,
    nan_policy: str,
    rng: Any,
) -> Result:
    if frequencies is not None or np.any(recorded.steps) or recorded.direction != "nearest":
        raise ValueError(
            f"{model.name} is a model of a whole series, and takes no frequencies, resolution or "
            "rounding. Give each time its own row. To allow for rounding, use a cgof.Process whose "
            "sample rounds its draws."
        )
    table = read_series(data, nan_policy, model.name)
    d = table.values.shape[1]
    size = resampling.n_resamples * d * (_NUMBERS_PER_COLUMN + 3 * d)
    check_memory(size, "the views of all replicates", "Use fewer columns, or lower n_resamples.")
    setting = Setting(
        name=model.name,
        n=table.n,
        rng=read_rng(rng),
        device=Device(np.zeros(0)),  # Each row waits for the last, so an accelerator gains little.
        like=table.like,
        libraries={library_of(table.like)},
    )
    return with_diagnosis(run(partial(_recipe, model, table, data, setting), resampling))


def _recipe(model: SeriesModel, table: Data, given: Any, setting: Setting) -> Recipe:
    assert isinstance(model, Process)
    process = fit_process(model, table, given, setting)
    (residuals,), p = process.data.fits.residuals, process.data.fits.parameters.shape[-1]
    m = residuals.shape[1]
    columns = table.values.T if len(residuals) == table.values.shape[1] else residuals
    has_spread = np.array([len(np.unique(column)) > 2 for column in columns])
    return Recipe(
        process=process,
        transform=SeriesTransform.of(residuals, process.has_residuals),
        views=(*serial_views(m, process.period, p, has_spread), NoiseViews(has_spread, p, m)),
        null=Refits(),
        report=SeriesReport.of,
        diagnose=diagnose_series,
        warnings=lambda *_: order_warnings(table),
        is_pure=False,
    )
