"""The design matrix of a linear predictor, and an orthonormal basis to fit it in."""

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np
from scipy import linalg

from cgof._arrays import HostArray
from cgof._data.covariates import Covariate, unused_name
from cgof._execution.limits import check_memory

_MOST_COEFFICIENTS = 2000
_REDUNDANT = 1e-10
"""Among standardised columns, a singular value this far below the largest is rounding."""


class Design(NamedTuple):
    """A fit in `basis` is blind to the units of the columns, and to those that are redundant."""

    names: tuple[str, ...]
    basis: HostArray
    """`(n, rank)`, orthogonal, with mean square 1."""

    to_coefficients: HostArray
    """`(columns, rank)`. Where many coefficients give one predictor, it picks the shortest."""

    from_coefficients: HostArray
    """`(rank, columns)`."""

    @property
    def has_constant(self) -> bool:
        """Whether the columns span a constant, which is then the first vector of the basis."""
        return bool(self.basis.shape[1] and np.ptp(self.basis[:, 0]) == 0)


def check_width(width: int, widest: Covariate | None = None) -> None:
    """Refuse linear predictors whose test would take many hours, or that name every row."""
    advice = "Use fewer covariates, or their leading principal components."
    if widest is not None and widest.levels is not None and 2 * widest.width > width:
        advice = (
            f"The covariate {widest.name!r} has {len(widest.levels):,} categories. If it is a "
            "column of identifiers, drop it; if it holds numbers as text, convert it; otherwise "
            "merge its rare categories."
        )
        if len(widest.levels) == len(widest.values):
            raise ValueError(f"There are only {len(widest.values):,} rows to fit. {advice}")
    if width > _MOST_COEFFICIENTS:
        raise ValueError(
            f"The covariates need {width:,} coefficients, and the limit is "
            f"{_MOST_COEFFICIENTS:,}, since every replicate is fitted anew. {advice}"
        )


def design(covariates: Sequence[Covariate], n: int, intercept: bool) -> Design:
    """Expand categories into indicators, and add an intercept unless the columns span one."""
    width = 1 + sum(covariate.width for covariate in covariates)
    remedy = "Merge rare categories, use fewer covariates, or test a random subset of the rows."
    check_memory(n * width, f"a design of {n:,} rows and {width:,} columns", remedy)
    columns: dict[str, HostArray] = {}
    has_constant = intercept or _spans_constant(_matrix(_numeric(covariates), n))
    for covariate in covariates:
        # With no intercept, the first categorical covariate needs all of its levels.
        for name, values in covariate.columns(drop_first=has_constant).items():
            columns[unused_name(name, columns)] = values
        has_constant = has_constant or covariate.levels is not None
    if intercept and not _spans_constant(_matrix(list(columns.values()), n)):
        columns = {unused_name("Intercept", columns): np.ones(n), **columns}
    matrix = _matrix(list(columns.values()), n)
    basis, to_coefficients = _orthonormalise(matrix)
    basis = np.asfortranarray(basis)  # Every product runs along the rows.
    return Design(tuple(columns), basis, to_coefficients, basis.T @ matrix / n)


def _numeric(covariates: Sequence[Covariate]) -> list[HostArray]:
    return [covariate.values for covariate in covariates if covariate.levels is None]


def _matrix(columns: list[HostArray], n: int) -> HostArray:
    return np.column_stack(columns) if columns else np.empty((n, 0))


def _spans_constant(matrix: HostArray) -> bool:
    return _constant_coefficients(matrix) is not None


def _constant_coefficients(matrix: HostArray) -> HostArray | None:
    """Return coefficients that make the predictor 1 in every row, if there are any."""
    null = _decompose(_centre(matrix))[2]
    means = matrix.mean(axis=0)
    levels = means @ null
    real = np.abs(levels) > 1e-8 * (np.abs(means) @ np.abs(null))
    return null[:, real.argmax()] / levels[real.argmax()] if real.any() else None


def _orthonormalise(matrix: HostArray) -> tuple[HostArray, HostArray]:
    constant = _constant_coefficients(matrix)
    if constant is None:
        basis, coefficients, null = _decompose(matrix)
    else:
        # Centring first keeps the digits of a column that is far from zero, such as a date.
        basis, coefficients, null = _decompose(_centre(matrix))
        means = matrix.mean(axis=0)
        basis = np.column_stack([np.ones(len(matrix)), basis])
        coefficients = np.column_stack(
            [constant, coefficients - np.outer(constant, means @ coefficients)]
        )
        null = null @ linalg.null_space((means @ null)[None])
    null = np.linalg.qr(null)[0]
    return basis, coefficients - null @ (null.T @ coefficients)


def _centre(matrix: HostArray) -> HostArray:
    centred = matrix - matrix[0]  # exactly zero for a constant column
    return np.asarray(centred - centred.mean(axis=0))


def _decompose(matrix: HostArray) -> tuple[HostArray, HostArray, HostArray]:
    """Return a basis of the columns, the coefficients that give it, and those that give zero."""
    n, width = matrix.shape
    scale = np.abs(matrix).max(axis=0)
    scale[scale == 0] = 1.0
    left, sizes, right = np.linalg.svd(matrix / scale, full_matrices=n < width)
    rank = np.count_nonzero(sizes > _REDUNDANT * sizes.max(initial=0.0))
    null = np.where(np.abs(right[rank:]) > _REDUNDANT, right[rank:], 0.0)
    coefficients = right[:rank].T * np.sqrt(n) / sizes[:rank]
    return left[:, :rank] * np.sqrt(n), coefficients / scale[:, None], null.T / scale[:, None]
