"""The likelihood of ordered categories, with exact derivatives.

Differences would cost the square of the number of thresholds, of which a row meets only two.
"""

from typing import NamedTuple

import numpy as np

from cgof._arrays import HostArray
from cgof._arrays.geometry import Geometry
from cgof.models._families.ordinal import Errors
from cgof.models._regression.predictors import RowModel

_STEP = 1e-6


class OrdinalRows(NamedTuple):
    """For each row of each data set, the errors at which its category begins and ends."""

    low: HostArray
    high: HostArray
    probability: HostArray
    at_low: HostArray
    at_high: HostArray
    """The slope of the row's log likelihood in each."""
    is_in: HostArray
    """`(batch, categories, n)` indicators."""

    def by_threshold(self, of_low: HostArray, of_high: HostArray) -> HostArray:
        """Give each row's two values to its two thresholds: `(batch, thresholds, n)`."""
        return self.is_in[:, 1:] * of_low[:, None] + self.is_in[:, :-1] * of_high[:, None]


def _gaps(model: RowModel, theta: HostArray) -> HostArray:
    return np.exp(theta[:, model.predictors[0].span[1] :])


def edges_of(model: RowModel, theta: HostArray) -> HostArray:
    """Return the thresholds, of which the first is zero, between minus and plus infinity."""
    ones = np.ones((len(theta), 1))
    return np.hstack([-np.inf * ones, 0 * ones, _gaps(model, theta).cumsum(axis=1), np.inf * ones])


def rows_at(model: RowModel, errors: Errors, theta: HostArray, y: HostArray) -> OrdinalRows:
    edges, loc = edges_of(model, theta), model.predictors[0].at(theta)
    y = np.broadcast_arrays(y, loc)[0].astype(int)
    low, high = (np.take_along_axis(edges, y + side, axis=1) - loc for side in (0, 1))
    probability = errors.between(low, high)
    slopes = -errors.pdf(low) / probability, errors.pdf(high) / probability
    is_in = y[:, None] == np.arange(edges.shape[1] - 1)[:, None]
    return OrdinalRows(low, high, probability, *slopes, is_in)


def ordinal_geometry(model: RowModel, errors: Errors, theta: HostArray, y: HostArray) -> Geometry:
    """Return the geometry of −2·mean(log likelihood). Its curvature may be indefinite."""
    rows, basis = rows_at(model, errors, theta, y), model.predictors[0].with_slopes(theta)[1]
    (p, n), size = basis.shape, theta.shape[1] - len(basis) + 1
    # Minus the second derivatives in the two ends, and in one of each.
    of_low, of_high = (
        slope**2 - (sign * errors.pdf(end + _STEP) / rows.probability - slope) / _STEP
        for end, slope, sign in ((rows.low, rows.at_low, -1), (rows.high, rows.at_high, 1))
    )
    of_both = rows.at_low * rows.at_high
    per_row = np.stack([rows.at_low, rows.at_high, of_low, of_high, of_both], axis=-1)
    sums = np.moveaxis(rows.is_in.astype(float) @ per_row, -1, 0)

    gradient = np.concatenate(
        [-(rows.at_low + rows.at_high) @ basis.T, sums[0, :, 1:] + sums[1, :, :-1]], axis=1
    )
    gram, own = np.zeros((len(gradient), p + size, p + size)), p + np.arange(size)
    gram[:, :p, :p] = (basis * (of_low + of_high + 2 * of_both)[:, None]) @ basis.T
    gram[:, p:, :p] = -rows.by_threshold(of_low + of_both, of_high + of_both) @ basis.T
    gram[:, :p, p:] = gram[:, p:, :p].mT
    gram[:, own, own] = sums[2, :, 1:] + sums[3, :, :-1]
    gram[:, own[1:], own[:-1]] = gram[:, own[:-1], own[1:]] = sums[4, :, 1:-1]

    # From the thresholds to θ, which holds the logarithms of the gaps.
    chain = np.tile(np.eye(p + size, p + size - 1), (len(theta), 1, 1))
    chain[:, p:, p:] = np.tri(size)[:, 1:] * _gaps(model, theta)[:, None]
    gradient, gram = (gradient[:, None] @ chain)[:, 0], chain.mT @ gram @ chain
    # This lets the gap of a category that a replicate lacks close by even steps.
    gram[:, own[:-1], own[:-1]] += np.abs(gradient[:, p:])
    return Geometry(-2 * np.log(rows.probability).mean(axis=1), -gradient / n, gram / n)
