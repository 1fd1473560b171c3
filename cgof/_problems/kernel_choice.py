"""Turn the `kernel` argument into kernels whose lengthscales are set, and check them."""

import contextlib
from dataclasses import dataclass, replace
from itertools import chain
from typing import Any

import numpy as np

from cgof._arrays import Array, HostArray, is_array, like
from cgof._arrays.backend import library_of, to_host
from cgof._arrays.transfer import widest
from cgof.kernels import Average, Gaussian, median_heuristic
from cgof.kernels._base import Kernel
from cgof.kernels._function import FunctionKernel, as_kernel
from cgof.kernels._median import needs_data, with_default_scale
from cgof.models._prepare.calls import candidates

_DOUBTFUL_RATIO = 25
_ABSURD_RATIO = 1e30
_FAINTEST = 3e-3
_PROBE_ROWS = 8


@dataclass(frozen=True)
class KernelChoice:
    kernels: tuple[Kernel, ...]

    warnings: tuple[str, ...] = ()
    median: float = 1.0
    """The median heuristic of the kernels' points."""

    @property
    def typical(self) -> Kernel:
        """The kernel whose lengthscale is nearest the median heuristic, which fits best."""

        def remoteness(kernel: Kernel) -> float:
            return abs(np.log(min(kernel._lengthscales(), default=self.median) / self.median))

        return min(self.kernels, key=remoteness)

    @property
    def overall(self) -> Kernel:
        return self.kernels[0] if len(self.kernels) == 1 else Average(*self.kernels)


def read_kernels(kernel: Any) -> tuple[Kernel, ...]:
    if kernel is None:
        return (Gaussian(),)
    if not isinstance(kernel, list | tuple):
        return (as_kernel(kernel),)
    if not kernel:
        raise ValueError("kernel is an empty list. Give at least one kernel, or leave it as None.")
    return tuple(map(as_kernel, kernel))


def choose_kernels(
    kernels: tuple[Kernel, ...], z: HostArray, kernel_like: Array, derivatives: bool
) -> KernelChoice:
    """Set the kernels up for `(n, d)` points."""
    # A rough value is enough to judge lengthscales that were given.
    stride = 1 if any(map(needs_data, kernels)) else max(1, len(z) // 100)
    median = float(median_heuristic(z[::stride]))
    doubts = []

    def settle(leaf: Any) -> Any:
        if isinstance(leaf, FunctionKernel):
            leaf, matrix = _probe(leaf, z, kernel_like, derivatives)
            doubts.append(_width_warning(leaf, matrix))
        elif not isinstance(getattr(leaf, "lengthscale", 0.0), float):
            leaf = leaf._with_lengthscale(float(to_host(leaf.lengthscale)))
        return leaf

    kernels = tuple(with_default_scale(kernel, median)._map(settle) for kernel in kernels)
    choice = KernelChoice(kernels, median=median)
    _check_lengthscales(choice.overall, median)
    # One part of a suitable width is enough.
    if len(doubts) == len(choice.overall._leaves()) and all(doubts):
        return replace(choice, warnings=doubts[0])
    return replace(choice, warnings=_lengthscale_warning(choice.overall, median))


def _check_lengthscales(kernel: Kernel, median: float) -> None:
    if np.any(abs(np.log(np.array(kernel._lengthscales()) / median)) > np.log(_ABSURD_RATIO)):
        raise ValueError(
            f"A lengthscale of {kernel!r} is over {_ABSURD_RATIO:.0e} times too small or too "
            f"large for this data, whose median heuristic is {median:.3g}. Use a lengthscale near "
            "that value, or leave it as None."
        )


def _width_warning(kernel: FunctionKernel, matrix: HostArray) -> tuple[str, ...]:
    """Judge the lengthscale hidden in a function, from its values on a few distinct points."""
    if len(matrix) < _PROBE_ROWS or not np.all(np.diagonal(matrix) > 0):
        return ()
    norms = np.sqrt(np.diagonal(matrix))
    similarities = (matrix / norms / norms[:, None])[np.triu_indices(len(matrix), 1)]
    if np.quantile(abs(similarities), 0.9) < 1e-6:
        fault = "near zero between almost all observations: its lengthscale is far too small"
    elif np.median(similarities) > 1 - _DOUBTFUL_RATIO**-2:
        fault = "nearly the same between most observations: its lengthscale is far too large"
    else:
        return ()
    return (
        f"The kernel {kernel!r} is {fault} for this data. The test may then lose its level or "
        "its power. Use a lengthscale near kernels.median_heuristic(data).",
    )


def _lengthscale_warning(kernel: Kernel, median: float) -> tuple[str, ...]:
    ratios = np.array(kernel._lengthscales()) / median
    if len(ratios) < len(kernel._leaves()) or np.any(abs(np.log(ratios)) < np.log(_DOUBTFUL_RATIO)):
        return ()
    ratio = ratios[np.abs(np.log(ratios)).argmin()]
    # A kernel with a heavy tail still joins typical points, however short its lengthscale.
    if ratio < 1 and kernel(np.zeros((1, 1)), np.full((1, 1), median)).item() > _FAINTEST:
        return ()
    fault = f"{ratio:.3g} times too large" if ratio > 1 else f"{1 / ratio:.3g} times too small"
    return (
        f"The lengthscale of {kernel!r} is about {fault} for this data, whose median heuristic "
        f"is {median:.3g}. The test may then lose its level or its power. Use a lengthscale "
        "near that value, or leave it as None.",
    )


def kernel_type(kernels: tuple[Kernel, ...], x: HostArray, data_like: Array) -> Array | None:
    """Find an array type in which a user's kernel functions work, if there are any."""
    leaves = [
        leaf for kernel in kernels for leaf in kernel._leaves() if isinstance(leaf, FunctionKernel)
    ]
    if not leaves:
        return None
    shown = []
    with contextlib.suppress(Exception):
        # A function that turns NumPy into another library's arrays is far faster in that library.
        answer = leaves[0].function(x[0], x[0])
        if is_array(answer) and library_of(answer) not in ("numpy", library_of(data_like)):
            shown = [widest(answer)]
    errors = []
    for candidate in chain(
        shown, [data_like], candidates(data_like, leaves[0].function, host_first=False)
    ):
        points = like(x[:2].T, candidate)
        try:
            for leaf in leaves:
                leaf._matrix(points, points)
        except Exception as error:  # the user's code may raise anything
            errors.append((leaf, error))
        else:
            return candidate
    raise _failure(*errors[0], x.shape[1]) from errors[0][1]


def _failure(kernel: FunctionKernel, error: Exception, d: int) -> ValueError:
    return ValueError(
        f"The kernel {kernel!r} failed on two points of shape ({d},), with "
        f"{type(error).__name__}: {error} Write it as k(x, y) -> number, in the data's array "
        "library or in NumPy."
    )


def _probe(
    kernel: FunctionKernel, z: HostArray, kernel_like: Array, derivatives: bool
) -> tuple[FunctionKernel, HostArray]:
    """Check that a user's function is a kernel. Return its matrix on some distinct points too."""
    points = z[np.linspace(0, len(z) - 1, _PROBE_ROWS).astype(int)]
    moved = like(points.T, kernel_like)
    try:
        matrix = to_host(kernel._matrix(moved, moved))
        if derivatives:
            kernel._derivatives(moved, moved)
    except Exception as error:  # the user's code may raise anything
        raise _failure(kernel, error, z.shape[1]) from error
    _check_values(kernel, matrix)
    if derivatives:
        _check_smooth(kernel, moved)
    distinct = np.unique(points, axis=0, return_index=True)[1]
    return replace(kernel, fingerprint=matrix.tobytes()), matrix[np.ix_(distinct, distinct)]


def _check_values(kernel: FunctionKernel, matrix: HostArray) -> None:
    if not np.isfinite(matrix).all():
        raise ValueError(f"The kernel {kernel!r} returned a value that is not finite on the data.")
    tolerance = np.finfo(matrix.dtype).eps ** 0.5 * np.abs(matrix).max()
    centring = np.eye(len(matrix)) - 1 / len(matrix)
    lowest = np.linalg.eigvalsh(centring @ matrix @ centring)[0]
    if np.abs(matrix - matrix.T).max() > tolerance or lowest < -tolerance:
        raise ValueError(
            f"The kernel {kernel!r} is not symmetric and positive definite on the data, so it "
            "defines no distance. A kernel measures similarity, as exp(-sum((x - y) ** 2)) does."
        )


def _check_smooth(kernel: FunctionKernel, points: Array) -> None:
    traces = [
        np.diagonal(to_host(replace(kernel, scale=width)._derivatives(points, points)[3]))
        for width in (kernel.scale, kernel.scale / 2)
    ]
    steady = np.abs(traces[0] - traces[1]) <= 0.2 * np.abs(traces[0]).max()
    if not (steady.all() and np.all(traces[0] > 0)):
        raise ValueError(
            f"The KSD needs a kernel with second derivatives where x equals y, which {kernel!r} "
            "lacks. A square root or an absolute value of the distance is the usual cause. Use "
            "a smoother function, kernels.Matern, or the MMD."
        )
