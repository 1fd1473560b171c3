"""Derivatives and batching from `torch.func`."""

import threading
from collections.abc import Callable
from typing import Any

import numpy as np
import torch

from cgof._arrays import Array, HostArray, tree_map
from cgof_numpy import StandardBackend
from cgof_torch._optimizers import torch_minimiser

# PyTorch counts its levels of forward differentiation in one variable for all threads.
_FORWARD_MODE = threading.RLock()


class TorchBackend(StandardBackend):
    differentiates = True
    tile_size = 2**18

    def to_numpy(self, array: Array) -> HostArray:
        if array.dtype == torch.bfloat16:
            array = array.float()
        return np.asarray(array.numpy(force=True))

    def from_numpy(self, array: HostArray) -> Array:
        return torch.from_numpy(np.array(array))

    def jacobian(self, function: Callable[[Array], Any], x: Array, steps: Array) -> tuple[Any, Any]:
        def along(axis: Array) -> Any:
            return torch.func.jvp(function, (x.contiguous(),), (axis.expand(x.shape),))

        with _FORWARD_MODE:
            axes = torch.eye(x.shape[-1], dtype=x.dtype, device=x.device)
            values, derivatives = torch.vmap(along)(axes)
        # A Python float in the function can promote a derivative to double precision.
        return tree_map(lambda v: v[0], values), tree_map(lambda d: d.to(x.dtype), derivatives)

    def gradient(self, function: Callable[[Array], Array], x: Array, steps: Array) -> Array:
        return torch.func.grad(lambda points: function(points).sum())(x)

    def vmap(self, function: Callable[..., Any]) -> Callable[..., Any]:
        mapped: Callable[..., Any] = torch.vmap(function)
        return mapped

    def map(self, function: Callable[..., Any], arguments: tuple[Any, ...], cost: int) -> Any:
        # An accelerator has no small cache to fit, and pays for every launch.
        on_host = arguments[0].device.type == "cpu"
        return super().map(function, arguments, cost if on_host else max(1, cost // 64))

    def exp_in_place(self, array: Array) -> Array:
        return array.exp_()

    def special(self, name: str, array: Array) -> Array:
        return getattr(torch.special, name)(array)

    def minimiser(self, optimizer: Any) -> Callable[..., Array] | None:
        return torch_minimiser(optimizer)
