"""Derivatives from autograd, and batching from `torch.vmap`."""

import math
import re
from collections.abc import Callable
from contextlib import AbstractContextManager
from typing import Any

import numpy as np
import torch

from cgof._arrays import Array, HostArray
from cgof._arrays.backend import Branches
from cgof_numpy import StandardBackend
from cgof_torch._derivatives import gradient, jacobian
from cgof_torch._modules import module_branches, refusing_training_mode
from cgof_torch._optimizers import torch_minimiser
from cgof_torch._settings import current_settings, full_precision
from cgof_torch._special import special_function

# Torch raises a plain RuntimeError for an impossible value, as it does for a full memory or a bug.
_ABOUT_VALUES = re.compile(
    "|".join(
        [
            r"invalid poisson rate",
            r"\bstd >= 0",
            r"probability tensor contains",
            r"invalid multinomial distribution \((sum of prob|encountering prob)",
            r"expected p_in >= 0",
            r"expects (p to be in|0 <= p|lambda > 0|std > 0|sigma > 0|to return a \[from, to\))",
            r"all elements of (input|target) should be between 0 and 1",
            r"cannot be converted to type .* without overflow",
            r"upper bound and (larger|lower) bound inconsistent|unsupported range",
            r"ZeroDivisionError",
        ]
    ),
    re.IGNORECASE,
)


class TorchBackend(StandardBackend):
    differentiates = True
    tile_size = 2**18
    traced: "TorchBackend"
    """The backend that serves inside `torch.compile`."""

    def to_numpy(self, array: Array) -> HostArray:
        if array.dtype == torch.bfloat16:
            array = array.float()
        return np.asarray(array.numpy(force=True))

    def from_numpy(self, array: HostArray) -> Array:
        return torch.as_tensor(np.array(array))

    def on_accelerator(self, array: Array) -> bool:
        return bool(array.device.type != "cpu")

    def jacobian(self, function: Callable[[Array], Any], x: Array, steps: Array) -> tuple[Any, Any]:
        return jacobian(function, x)

    def gradient(self, function: Callable[[Array], Array], x: Array, steps: Array) -> Array:
        return gradient(function, x)

    def vmap(self, function: Callable[..., Any]) -> Callable[..., Any]:
        mapped: Callable[..., Any] = torch.vmap(function)
        return mapped

    def bincount(self, indices: Array, weights: Array, length: int) -> Array:
        return weights.new_zeros((len(indices), length)).scatter_add(1, indices.long(), weights)

    def sort(self, array: Array) -> Array:
        if self.on_accelerator(array):
            return super().sort(array)
        # On a CPU NumPy reads the same memory, and sorts ten times as fast.
        return torch.from_numpy(np.sort(array.numpy(force=True)))

    def exp_in_place(self, array: Array) -> Array:
        if self.on_accelerator(array):
            return array.exp_()
        # Torch's `exp` calls MKL, which takes twice as long as this on AMD's processors.
        return array.mul_(math.log2(math.e)).exp2_()

    def special_function(self, name: str, *arrays: Array) -> Array:
        return special_function(name, *arrays)

    def is_domain_error(self, error: Exception) -> bool:
        if type(error) is RuntimeError:
            return bool(_ABOUT_VALUES.search(str(error)))
        return isinstance(error, torch.linalg.LinAlgError) or super().is_domain_error(error)

    def full_precision(self, *, widen: bool) -> AbstractContextManager[Any]:
        return full_precision()

    def first_calls(self) -> AbstractContextManager[Any]:
        return refusing_training_mode()

    def branches(self, container: Any) -> Branches | None:
        return module_branches(container)

    def can_fork(self) -> bool:
        return not torch.cuda.is_initialized()

    def minimiser(self, optimizer: Any) -> Callable[..., Array] | None:
        return torch_minimiser(optimizer)

    def settings(self) -> Callable[[], AbstractContextManager[Any]]:
        return current_settings()
