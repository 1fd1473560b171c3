"""Two samples: the gaps between their mean features, against permutations."""

import math
from functools import partial

import numpy as np

from cgof._arrays.backend import library_of
from cgof._data.read import Data, MissingValues
from cgof._diagnosis.columns import diagnose_two_samples
from cgof._engine.driver import run
from cgof._engine.options import Resampling
from cgof._engine.parts import Recipe, Setting
from cgof._execution.device import Device
from cgof._execution.limits import check_memory
from cgof._nulls.permutations import Permutations
from cgof._processes.two_samples import pooled
from cgof._recipes.alarm import with_alarm
from cgof._recipes.retest import with_diagnosis
from cgof._reports.two_samples import TwoSampleReport, samples_name
from cgof._results.record import Result
from cgof._transforms.gaps import feature_gaps
from cgof._views.gaps import gap_views


def compare_samples(x: Data, y: Data, resampling: Resampling, rng: np.random.Generator) -> Result:
    name = samples_name(x, y)
    if x.has_missing or y.has_missing:
        raise MissingValues(x, name)
    check_memory(6 * x.values.shape[1] ** 2, "the pairs of columns", "Pass fewer, or features=.")
    device, libraries = Device(np.zeros(0)), {library_of(x.like)}
    setting = Setting(
        name=name, n=x.n + y.n, rng=rng, device=device, like=x.like, libraries=libraries
    )
    result = run(partial(_recipe, x, y, setting, resampling.alpha), resampling)
    alarmed = with_alarm(result, x.values)
    return with_diagnosis(with_alarm(result, y.values) if alarmed is result else alarmed)


def _recipe(x: Data, y: Data, setting: Setting, alpha: float) -> Recipe:
    process = pooled(x, y, setting)
    return Recipe(
        process=process,
        transform=feature_gaps,
        views=gap_views(process.yardstick),
        null=Permutations(),
        report=TwoSampleReport.of,
        diagnose=diagnose_two_samples,
        warnings=lambda *_: _too_few_splits(x.n, y.n, alpha),
        is_pure=False,
    )


def _too_few_splits(n: int, m: int, alpha: float) -> list[str]:
    # A split of equal halves ties with its mirror image.
    if math.comb(n + m, min(n, m, 50)) >= (1 + (n == m)) / alpha:
        return []
    return [
        f"Samples of {n} and {m} rows can be split in too few ways for the test to reject at "
        f"alpha={alpha:g}, however they differ. Use more rows."
    ]
