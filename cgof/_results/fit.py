"""All that the size of a misfit and the plots may ask of a fitted distribution."""

from collections.abc import Iterator
from typing import NamedTuple, Protocol, runtime_checkable

from cgof._arrays import HostArray
from cgof._data.reading import Reading


class Fit(Protocol):
    """The data, and the member of the family that was fitted to it. Points are `(k, d)`."""

    @property
    def name(self) -> str: ...
    @property
    def n(self) -> int: ...
    @property
    def d(self) -> int: ...
    @property
    def columns(self) -> tuple[str, ...] | None: ...

    @property
    def values(self) -> HostArray:
        """The data as it was given."""

    @property
    def points(self) -> HostArray:
        """A value that each row may have had, inside the model's support."""

    @property
    def frequencies(self) -> HostArray:
        """How many observations each row stands for."""

    @property
    def design_effect(self) -> float:
        """How many observations are worth one independent observation."""

    @property
    def reading(self) -> Reading | None:
        """How one column was recorded, where it was tested by its normal scores."""

    @property
    def space(self) -> str:
        """The kind of the support: "box", "sphere", "simplex" or "finite"."""

    @property
    def discrete(self) -> bool: ...
    @property
    def atoms(self) -> tuple[float, ...]: ...
    @property
    def has_cdf(self) -> bool: ...

    @property
    def is_continuous(self) -> bool:
        """Whether no value has a probability of its own."""

    @property
    def is_stein(self) -> bool:
        """Whether the witness is a vector field, and not model minus data."""

    def recorded_ends(self) -> tuple[HostArray, HostArray]:
        """Return the `(rows, d)` ends between which each value lies. Equal ends are exact."""

    def row_scores(self) -> tuple[HostArray, HostArray]:
        """Return the ends of each row's interval of normal scores."""

    def log_densities(self, points: HostArray) -> HostArray | None:
        """Return the log density, up to a constant, if the model has one."""

    def support(self, column: int) -> tuple[float, float]: ...
    def cdf(self, points: HostArray) -> HostArray: ...
    def density(self, points: HostArray) -> HostArray | None: ...
    def draws(self, n: int) -> HostArray | None: ...
    def scores(self, points: HostArray) -> HostArray: ...
    def to_real_line(self, points: HostArray) -> HostArray: ...
    def host_witness(self, points: HostArray) -> HostArray: ...
    def host_residuals(self) -> HostArray: ...


class ScoreSample(NamedTuple):
    """One data set's intervals of normal scores, and the observations in each."""

    low: HostArray
    high: HostArray
    counts: HostArray


@runtime_checkable
class ScoreFit(Protocol):
    """What a fit that was tested by its normal scores offers as well."""

    def score_samples(self, count: int) -> Iterator[ScoreSample]:
        """Yield the data's normal scores, and then those of about `count` refitted replicates."""


class Binned(NamedTuple):
    """In each table the first row is the data, the rest are replicates, and a column is a bin."""

    label: str
    values: HostArray
    """The covariate, row by row."""
    levels: tuple[str, ...] | None
    centres: HostArray
    means: HostArray
    spreads: HostArray | None
    """The root mean square of the normal scores. None for a response with two values."""


@runtime_checkable
class CovariateFit(Protocol):
    """What a regression's fit offers as well."""

    def binned(self, count: int) -> list[Binned]:
        """Bin the residuals along the fitted value and the `count` most suspect covariates."""


class Calibration(NamedTuple):
    title: str
    across: str
    up: str
    expected: HostArray
    table: HostArray | list[HostArray]
    """The shares that occurred: in the data, and then in each replicate."""


class PredictedFit(Fit, CovariateFit, Protocol):
    def calibration(self) -> Calibration: ...
