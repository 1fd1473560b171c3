"""The backend as `torch.compile` traces it: one graph, with no branch on a value."""

from collections.abc import Callable
from contextlib import AbstractContextManager, nullcontext
from typing import Any

import torch

from cgof._arrays import Array
from cgof._arrays.trees import tree_stack
from cgof_torch._backend import TorchBackend


class TracedTorchBackend(TorchBackend):
    compiles = True

    def jacobian(self, function: Callable[[Array], Any], x: Array, steps: Array) -> tuple[Any, Any]:
        axes = torch.eye(x.shape[-1], dtype=x.dtype, device=x.device)
        x = x.contiguous()
        pairs = [torch.func.jvp(function, (x,), (axis + torch.zeros_like(x),)) for axis in axes]
        return pairs[0][0], tree_stack([pair[1] for pair in pairs])

    def on_accelerator(self, array: Array) -> bool:
        return True  # Loops are unrolled, so blocks must be few and large.

    def with_size(
        self, needed: Array, most: int, sized: Callable[[int], Any], otherwise: Callable[[], Any]
    ) -> Any:
        return otherwise()

    def exp_in_place(self, array: Array) -> Array:
        return array.exp()

    def full_precision(self, *, widen: bool) -> AbstractContextManager[Any]:
        return nullcontext()
