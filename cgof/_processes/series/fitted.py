"""What every model of a series gives, once it is fitted."""

from collections.abc import Callable
from dataclasses import dataclass
from typing import Any, NamedTuple

from cgof._arrays import HostArray
from cgof._data.read import Data
from cgof._data.series import Recording
from cgof._engine.parts import FittedProcess
from cgof.models._series.process import SeriesModel


class SeriesFits(NamedTuple):
    """The fits of a batch, whose data is `(batch, columns, n)`. One that failed is NaN."""

    residuals: HostArray
    """`(batch, columns, m)`, for the last m rows."""
    parameters: HostArray
    """`(batch, 2, p)`: each estimate, and the parameters at which its data set was drawn. Where the
    residuals are known not to move with them, p is 0."""


@dataclass(frozen=True, kw_only=True)
class SeriesProcess(FittedProcess):
    family: SeriesModel
    table: Data
    recording: Recording
    params: Any
    estimator: str
    has_residuals: bool = True
    """If not, the data stands for them."""
    fits_spread: bool = False
    """Whether every data set's residuals have the same mean square."""
    converged: bool = True
    log_likelihood: float | None = None
    aic: float | None = None
    log_densities: HostArray | None = None
    """Each residual's share of the log likelihood, if that is given some first rows."""
    period: int = 0
    """The length of the model's season, if it is known to have one."""
    with_lag: Callable[[int], str] | None = None
    """Names the next model to try, given a lag at which the residuals are correlated."""
