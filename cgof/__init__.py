"""Composite goodness-of-fit tests with kernels: does any member of a family fit the data?

Start with `composite_test`. `ksd_test` and `mmd_test` are the tests of Key, Gretton, Briol and
Fernandez, "Composite Goodness-of-fit Tests with Kernels", JMLR 26 (2025).
"""

from cgof import bootstraps, estimators, kernels, models, reference
from cgof._api.compare import compare
from cgof._api.composite_test import composite_test
from cgof._api.fit import fit
from cgof._api.ksd_test import ksd_test
from cgof._api.mmd_bound_test import mmd_bound_test
from cgof._api.mmd_test import mmd_test
from cgof._api.relative_test import relative_test
from cgof._api.screen import screen
from cgof._api.two_sample_test import two_sample_test
from cgof._arrays.backend import Backend
from cgof._data.intervals import Intervals
from cgof._discrepancies.mmd import mmd_squared
from cgof._discrepancies.stein import ksd_squared
from cgof._fitting.settings import MinimumDistance
from cgof._results.comparison import Comparison
from cgof._results.record import Result
from cgof.models._exponential_family import ExponentialFamily
from cgof.models._model import Model
from cgof.models._series.process import Process

__version__ = "0.4.0"

__all__ = [
    "Backend",
    "Comparison",
    "ExponentialFamily",
    "Intervals",
    "MinimumDistance",
    "Model",
    "Process",
    "Result",
    "bootstraps",
    "compare",
    "composite_test",
    "estimators",
    "fit",
    "kernels",
    "ksd_squared",
    "ksd_test",
    "mmd_bound_test",
    "mmd_squared",
    "mmd_test",
    "models",
    "reference",
    "relative_test",
    "screen",
    "two_sample_test",
]
