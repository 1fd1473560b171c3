"""A `Process`, fitted: its replicates are drawn and refitted one at a time, by the user's code."""

from contextlib import suppress
from dataclasses import dataclass, replace
from functools import partial
from typing import Any, NamedTuple

import numpy as np

from cgof._arrays import HostArray
from cgof._arrays.backend import imported_libraries
from cgof._data.read import Data
from cgof._data.resolution import Rounding
from cgof._data.series import Recording, read_recording
from cgof._engine.parts import Batch, Cost, Setting
from cgof._execution.progress import HEARTBEAT
from cgof._processes.series.fitted import SeriesFits, SeriesProcess
from cgof._processes.series.functions import Functions, functions_for, numbers_in
from cgof.models._prepare.calls import ShapeError, note_refusal
from cgof.models._sampling import Streams
from cgof.models._series.process import Process
from cgof.models._tree import Tree, is_flat, leaves_of

_MOST_ELEMENTS = 2**17
"""A replicate is said to hold no more, so that each block has two for `_Replicates` to pair."""
_OPERATIONS = 2**20
"""The user's functions cost an unknown amount. This moves a progress bar every 60 replicates."""
_UNSEEDED = (
    "The model's sample gave two different data sets from the same rng, so the result cannot be "
    "repeated, and workers may draw alike. Take all its randomness, or its seed, from rng."
)


class _Member(NamedTuple):
    """A data set with its fit."""

    values: HostArray
    residuals: HostArray
    params: Any
    estimate: HostArray
    origin: HostArray
    """The parameters at which it was drawn."""


@dataclass(frozen=True)
class _Replicates:
    """Every second replicate is drawn from the fit to the one before, and not from the data's.

    That shows how the views move with the true parameters, which `given_estimates` must know. It is
    the device of the fast double bootstrap (Davidson and MacKinnon 2007), at no further cost.
    """

    functions: Functions
    observed: _Member
    recording: Recording

    def __call__(self, streams: Streams, size: int) -> Batch:
        members: list[_Member] = []
        for rng, count in streams:
            for index in range(count):
                HEARTBEAT.get()()
                # The sampler need not bear every estimate, such as one that is not stationary.
                with suppress(ValueError):
                    if index % 2 and self.observed.estimate.size and members[-1].params is not None:
                        members.append(self._drawn_from(members[-1], rng))
                        continue
                members.append(self._or_failed(rng))
        return _batch(members)

    def _drawn_from(self, parent: _Member, rng: np.random.Generator) -> _Member:
        values = self.recording.of(self.functions.sample(parent.params, rng))
        params, estimate = self.functions.estimate(values)
        residuals, wanted = self.functions.residuals(params, values), self.observed.residuals.shape
        if residuals.shape != wanted:
            raise ShapeError(
                f"The model's residuals returned shape {wanted} for the data, but "
                f"{residuals.shape} for a replicate. Leave out the same first rows every time."
            )
        # An estimate that chooses its own order has no fixed length.
        padded = np.concatenate([estimate, 0 * parent.estimate])[: parent.estimate.size]
        return _Member(values, residuals, params, padded, parent.estimate)

    def _or_failed(self, rng: np.random.Generator) -> _Member:
        try:
            return self._drawn_from(self.observed, rng)
        except ShapeError:
            raise
        except ValueError as error:
            note_refusal(partial(str, error))
        values, residuals, _, estimate, _ = self.observed
        return _Member(values * np.nan, residuals * np.nan, None, estimate * np.nan, estimate)


def fit_process(
    process: Process, table: Data, given: Any, rounding: Rounding, setting: Setting
) -> SeriesProcess:
    functions = functions_for(process, table, given)
    are_counts = functions.values.dtype.kind != "f" and rounding.steps is None
    recording = Recording() if are_counts else read_recording(table, rounding)
    params, estimate = functions.estimate(functions.values)
    residuals = functions.residuals(params, functions.values)
    if not np.ptp(residuals.astype(float), axis=0).all():
        raise ValueError(
            "The model's residuals are constant on the data, which leaves nothing to test. Check "
            "that function, and that the model has noise."
        )
    observed = _Member(functions.values, residuals, params, estimate, estimate)
    libraries = {*setting.libraries, *imported_libraries()}
    return SeriesProcess(
        setting=replace(setting, libraries=libraries, has_user_model=True, only_formulas=False),
        data=_batch([observed])._replace(is_observed=True),
        draw=_Replicates(functions, observed, recording),
        rows=table.n,
        cost=Cost(min(table.values.size, _MOST_ELEMENTS), _OPERATIONS),
        precision=setting.device.precision,
        warnings=_check_randomness(functions, params),
        family=process,
        table=table,
        recording=recording,
        params=_reported(params, table),
        estimator="the model's estimate" if process.estimate else "none: the model is fixed",
        has_residuals=process.residuals is not None,
    )


def _batch(members: list[_Member]) -> Batch:
    values = np.array([each.values.T for each in members], dtype=float)
    residuals = np.array([each.residuals.T for each in members], dtype=float)
    parameters = np.array([(each.estimate, each.origin) for each in members])
    return Batch(None, values, np.ones(len(members)), SeriesFits(residuals, parameters))


def _check_randomness(functions: Functions, params: Any) -> tuple[str, ...]:
    draws = (functions.sample(params, np.random.default_rng(seed)) for seed in (0, 0, *range(1, 9)))
    first = next(draws)
    if not np.allclose(first, next(draws), rtol=1e-4, atol=1e-4 * first.std()):
        return (_UNSEEDED,)
    if first.std() and all(np.array_equal(first, other) for other in draws):
        raise ValueError(
            "The model's sample returns the same data set whatever its rng. Take its randomness "
            "from rng, or seed another generator with rng.integers(2**31)."
        )
    return ()


def _reported(params: Any, table: Data) -> Any:
    """Of an object that results cannot print or store, report the numbers."""
    numbers = numbers_in(params)
    if is_flat(params) or numbers.keys() != leaves_of(params).keys():
        return Tree().reported(numbers, table.like)
    return params
