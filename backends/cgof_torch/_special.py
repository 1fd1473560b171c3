"""Special functions: Torch's own where they are accurate and differentiable, else SciPy's."""

import functools
import math
from typing import Any

import torch

from cgof._arrays import Array
from cgof_numpy._special import on_host


def _ndtr(x: Array) -> Array:
    # Torch's own is exactly zero below -8.3.
    return 0.5 * torch.erfc(-math.sqrt(0.5) * x)


_SAME_NAME = ["gammaln", "digamma", "psi", "log_ndtr", "ndtri", "erf", "erfc", "erfcx", "erfinv"]
_OWN = {
    **{name: getattr(torch.special, name) for name in [*_SAME_NAME, "expit", "logit", "i0e"]},
    **{name: getattr(torch.special, name) for name in ["i1e", "xlogy", "xlog1py"]},
    "log_expit": torch.nn.functional.logsigmoid,
    "ndtr": _ndtr,
}


def special_function(name: str, *arrays: Array) -> Array:
    if name in _OWN:
        return _OWN[name](*arrays)
    tensors = [array for array in arrays if isinstance(array, torch.Tensor)]
    dtype = functools.reduce(torch.promote_types, [tensor.dtype for tensor in tensors])
    kind = {"dtype": dtype if dtype.is_floating_point else torch.get_default_dtype()}
    # A copy, since a tensor that was made in inference mode cannot be kept for the derivative.
    copies = [torch.as_tensor(array, **kind, device=tensors[0].device).clone() for array in arrays]
    return _FromScipy.apply(_Derivative(name), *torch.broadcast_tensors(*copies))


class _Derivative:
    """A function of SciPy's, differentiated in each argument in `along`."""

    def __init__(self, name: str, along: tuple[int, ...] = ()) -> None:
        self.name, self.along = name, along

    def slope(self, index: int, arrays: Any) -> Array:
        return _FromScipy.apply(_Derivative(self.name, (*self.along, index)), *arrays)


class _FromScipy(torch.autograd.Function):
    @staticmethod
    def forward(which: _Derivative, *arrays: Array) -> Array:
        first = arrays[0]
        on_cpu = [array.detach().cpu().double().numpy() for array in arrays]
        return torch.from_numpy(on_host(which.name, which.along, *on_cpu)).to(first)

    @staticmethod
    def setup_context(context: Any, inputs: Any, output: Array) -> None:
        context.which, *arrays = inputs
        context.save_for_backward(*arrays)
        context.save_for_forward(*arrays)

    @staticmethod
    def backward(context: Any, weight: Array) -> Any:
        return None, *(
            weight * context.which.slope(index, context.saved_tensors) if needed else None
            for index, needed in enumerate(context.needs_input_grad[1:])
        )

    @staticmethod
    def jvp(context: Any, _: None, *tangents: Array) -> Array:
        slopes = (context.which.slope(i, context.saved_tensors) for i in range(len(tangents)))
        return sum(slope * tangent for slope, tangent in zip(slopes, tangents, strict=True))

    @staticmethod
    def vmap(info: Any, axes: Any, which: _Derivative, *arrays: Array) -> tuple[Array, int]:
        pairs = zip(arrays, axes[1:], strict=True)
        moved = [array[None] if axis is None else array.movedim(axis, 0) for array, axis in pairs]
        return _FromScipy.apply(which, *torch.broadcast_tensors(*moved)), 0
