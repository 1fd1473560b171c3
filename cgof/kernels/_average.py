"""The mean of several kernels."""

from collections.abc import Callable
from dataclasses import dataclass
from typing import Any, Self

from cgof._arrays import Array
from cgof._arrays.trees import tree_map
from cgof.kernels._base import Kernel
from cgof.kernels._function import as_kernel
from cgof.kernels._radial import Radial


@dataclass(frozen=True, init=False, repr=False)
class Average(Kernel):
    """The mean of several kernels, which looks at several scales in one statistic.

    To test with each kernel apart and combine the verdicts, pass a list of kernels instead.

    Parameters
    ----------
    *kernels : kernel or callable
        One kernel or more.
    """

    kernels: tuple[Kernel, ...]

    def __init__(self, *kernels: Any) -> None:
        if not kernels or isinstance(kernels[0], list | tuple):
            raise TypeError(
                "Average takes kernels as separate arguments, as in "
                "Average(kernels.IMQ(0.5), kernels.IMQ(2.0)), or Average(*a_list)."
            )
        object.__setattr__(self, "kernels", tuple(map(as_kernel, kernels)))

    def __repr__(self) -> str:
        return f"Average({', '.join(map(repr, self.kernels))})"

    @property
    def _stationary(self) -> bool:
        return all(kernel._stationary for kernel in self.kernels)

    @property
    def _differentiable(self) -> bool:
        return all(kernel._differentiable for kernel in self.kernels)

    def _leaves(self) -> tuple[Kernel, ...]:
        return tuple(leaf for kernel in self.kernels for leaf in kernel._leaves())

    def _map(self, change: Callable[[Any], Any]) -> Self:
        return type(self)(*(kernel._map(change) for kernel in self.kernels))

    def _mean(self, evaluate: Callable[[Kernel], Any]) -> Any:
        radial = tuple(kernel for kernel in self.kernels if isinstance(kernel, Radial))
        if len(radial) == len(self.kernels) > 1:
            return evaluate(_SharedDistances(radial))
        return tree_map(lambda *parts: sum(parts) / len(parts), *map(evaluate, self.kernels))

    def _matrix(self, *arguments: Any) -> Any:
        return self._mean(lambda kernel: kernel._matrix(*arguments))

    def _stein_matrix(self, *arguments: Any) -> Any:
        return self._mean(lambda kernel: kernel._stein_matrix(*arguments))

    def _expand(self, *arguments: Any) -> Any:
        return self._mean(lambda kernel: kernel._expand(*arguments))

    def _field(self, *arguments: Any) -> Any:
        return self._mean(lambda kernel: kernel._field(*arguments))


@dataclass(frozen=True)
class _SharedDistances(Radial):
    """A mean of kernels of distance is one too, so the distances are found once."""

    kernels: tuple[Radial, ...]

    @property
    def _unit(self) -> Any:
        return self.kernels[0]._unit

    def _profile(self, squared: Array, order: int) -> list[Array]:
        total = self.kernels[0]._profile(squared, order)[: order + 1]
        for kernel in self.kernels[1:]:
            ratio = (self._unit / kernel._unit) ** 2
            profile = kernel._profile(ratio * squared, order)
            total = [t + (ratio**k * profile[k] if k else profile[0]) for k, t in enumerate(total)]
        return [matrix / len(self.kernels) for matrix in total]
