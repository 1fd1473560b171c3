"""Turn the `kernel` argument into kernels whose lengthscales are set, and check them."""

from dataclasses import dataclass, replace
from typing import Any

import array_api_compat
import numpy as np

from cgof._arrays import Array, HostArray, like
from cgof._backend import backend_named, imported_libraries, library_of, to_host
from cgof.kernels import Average, Gaussian, median_heuristic
from cgof.kernels._base import Kernel
from cgof.kernels._function import FunctionKernel, as_kernel
from cgof.kernels._median import needs_data, with_default_scale

_DOUBTFUL_RATIO = 25
_ABSURD_RATIO = 1e30
_PROBE_ROWS = 8


@dataclass(frozen=True)
class KernelChoice:
    kernels: tuple[Kernel, ...]
    like: Array
    """The array type to compute in: the data's, unless a user's function needs another."""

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
    kernels: tuple[Kernel, ...], z: HostArray, data_like: Array, derivatives: bool
) -> KernelChoice:
    """Set the kernels up for `(n, d)` points."""
    # A rough value is enough to judge lengthscales that were given.
    stride = 1 if any(map(needs_data, kernels)) else max(1, len(z) // 100)
    median = float(median_heuristic(z[::stride]))
    compute_like, doubts = data_like, []

    def settle(leaf: Any) -> Any:
        nonlocal compute_like
        if isinstance(leaf, FunctionKernel):
            leaf, compute_like, matrix = _probe(leaf, z, compute_like, derivatives)
            doubts.append(_width_warning(leaf, matrix))
        elif not isinstance(getattr(leaf, "lengthscale", 0.0), float):
            leaf = leaf._with_lengthscale(float(to_host(leaf.lengthscale)))
        return leaf

    kernels = tuple(with_default_scale(kernel, median)._map(settle) for kernel in kernels)
    choice = KernelChoice(kernels, compute_like, median=median)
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
    fault = f"{ratio:.3g} times too large" if ratio > 1 else f"{1 / ratio:.3g} times too small"
    return (
        f"The lengthscale of {kernel!r} is about {fault} for this data, whose median heuristic "
        f"is {median:.3g}. The test may then lose its level or its power. Use a lengthscale "
        "near that value, or leave it as None.",
    )


def _probe(
    kernel: FunctionKernel, z: HostArray, data_like: Array, derivatives: bool
) -> tuple[FunctionKernel, Array, HostArray]:
    """Find an array library in which a user's function works, and check that it is a kernel.

    Return its matrix on some distinct points too.
    """
    points = z[np.linspace(0, len(z) - 1, _PROBE_ROWS).astype(int)]
    failures = []
    for candidate in _libraries_for(kernel, points[0], data_like):
        moved = like(points.T, candidate)
        try:
            matrix = to_host(kernel._matrix(moved, moved))
            if derivatives:
                kernel._derivatives(moved, moved)
        except Exception as error:  # the user's code may raise anything
            failures.append(error)
            continue
        _check_values(kernel, matrix)
        if derivatives:
            _check_smooth(kernel, moved)
        distinct = np.unique(points, axis=0, return_index=True)[1]
        marked = replace(kernel, fingerprint=matrix.tobytes())
        return marked, candidate, matrix[np.ix_(distinct, distinct)]
    raise ValueError(
        f"The kernel {kernel!r} failed on two points of shape ({z.shape[1]},), with "
        f"{type(failures[0]).__name__}: {failures[0]} Write it as k(x, y) -> number, in the "
        "data's array library or in NumPy."
    ) from failures[0]


def _libraries_for(kernel: FunctionKernel, point: HostArray, data_like: Array) -> list[Array]:
    others = [backend_named(name).from_numpy(np.empty(0)) for name in imported_libraries()]
    candidates = [data_like, *others]
    try:
        answer = kernel.function(point, point)
    except Exception:
        return candidates
    # A function that turns NumPy into another library's arrays is far faster in that library.
    own = library_of(answer) if array_api_compat.is_array_api_obj(answer) else "numpy"
    return sorted(candidates, key=lambda array: own == "numpy" or library_of(array) != own)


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
