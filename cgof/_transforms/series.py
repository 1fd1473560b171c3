"""A series' residuals, in the forms that its views measure."""

from dataclasses import dataclass
from typing import NamedTuple, Self

import numpy as np

from cgof._arrays import HostArray
from cgof._discrepancies.autocorrelations import lagged_products, standardised
from cgof._engine.parts import Batch

_FURTHEST = 3.5
"""In mean absolute deviations times 1.25, which for normal noise are standard deviations. Clipping
there costs normal noise nothing, and keeps a few wild values from deciding a correlation."""


class SeriesResiduals(NamedTuple):
    """Each array is `(batch, columns, m)`, but for `parameters`."""

    parameters: HostArray
    """As in `SeriesFits`."""
    values: HostArray
    """The residuals, in the units of the data's own."""
    clipped: HostArray
    """The same, clipped and standardised, as are the rest."""
    noise: HostArray
    """Less what the last value predicts, where they are the data itself."""
    sizes: HostArray
    """The squares of `noise`."""
    series: HostArray
    """The data at the same times."""
    shapes: HostArray
    """Whatever has a shape to look at, standardised but not clipped."""


@dataclass(frozen=True, eq=False)
class SeriesTransform:
    centre: HostArray
    unit: HostArray
    are_counts: HostArray
    """These keep the data's centre and unit, so that one count has one place in all replicates."""
    has_residuals: bool

    @classmethod
    def of(cls, residuals: HostArray, has_residuals: bool) -> Self:
        """Take the data's own, `(columns, m)`."""
        centre, width = residuals.mean(axis=1)[:, None], np.ptp(residuals, axis=1)[:, None]
        unit = width * ((residuals - centre) / width).std(axis=1)[:, None]
        return cls(centre, unit, np.ptp(residuals % 1, axis=1)[:, None] == 0, has_residuals)

    def __call__(self, batch: Batch) -> SeriesResiduals:
        values = (batch.fits.residuals - self.centre) / self.unit
        standard = standardised(values)
        series = noise = clipped = _clipped(standard)
        shapes = np.where(self.are_counts, values, _by_mean_deviation(standard))
        if not self.has_residuals:
            innovations = standardised(_whitened(standard))
            noise = _clipped(innovations)
            steps = np.where(self.are_counts, shapes, _by_mean_deviation(innovations))
            shapes = np.concatenate([shapes, steps], axis=1)
        elif batch.data.shape[1] == values.shape[1]:
            series = _clipped(standardised(batch.data[..., -values.shape[-1] :]))
        sizes = standardised(noise * noise)
        return SeriesResiduals(batch.fits.parameters, values, clipped, noise, sizes, series, shapes)


def _by_mean_deviation(standard: HostArray) -> HostArray:
    """Rescale, since under heavy tails the standard deviation varies too much between data sets."""
    return np.asarray(standard / (1.25 * np.abs(standard).mean(axis=-1, keepdims=True) + 1e-300))


def _clipped(standard: HostArray) -> HostArray:
    return standardised(np.clip(_by_mean_deviation(standard), -_FURTHEST, _FURTHEST))


def _whitened(standard: HostArray) -> HostArray:
    """Return x_t − r·x_(t−1), with the first value scaled to match (Prais and Winsten 1954)."""
    r = lagged_products(standard, standard, 1)[..., None]
    first = standard[..., :1] * np.sqrt(1 - r * r)
    return np.concatenate([first, standard[..., 1:] - r * standard[..., :-1]], axis=-1)
