"""A `torch.nn.Module`: its weights as a tree of parameters, and a guard against training mode."""

import copy
import threading
from collections import OrderedDict
from collections.abc import Iterator
from contextlib import contextmanager
from functools import partial
from types import MethodType
from typing import Any, cast

import torch
from torch import nn

from cgof._arrays.backend import Branches

_DROPOUT = (
    *(nn.Dropout, nn.Dropout1d, nn.Dropout2d, nn.Dropout3d),
    *(nn.AlphaDropout, nn.FeatureAlphaDropout),
)


class _InTraining(BaseException):
    """Not an `Exception`, which would be taken as a reason to try another array library."""


@contextmanager
def refusing_training_mode() -> Iterator[None]:
    """Stop a module before it draws numbers or overwrites its statistics."""
    thread = threading.get_ident()

    def check(module: Any, inputs: Any) -> None:
        if threading.get_ident() != thread or not module.training:
            return
        drops = isinstance(module, _DROPOUT) and module.p > 0
        if drops or getattr(module, "track_running_stats", False):
            raise _InTraining(type(module).__name__)

    hook = nn.modules.module.register_module_forward_pre_hook(check)
    try:
        yield
    except _InTraining as layer:
        raise ValueError(
            f"The model calls a {layer} layer that is in training mode, so it would not give the "
            "same values twice. Call .eval() on the torch.nn.Module first."
        ) from None
    finally:
        hook.remove()


def module_branches(module: Any) -> Branches | None:
    """The parameters are those that require a gradient. Buffers and frozen weights are held."""
    if not isinstance(module, nn.Module):
        return None
    free = {name: weight for name, weight in module.named_parameters() if weight.requires_grad}
    return Branches(free, partial(_with_weights, module, list(free.values())))


def _with_weights(module: nn.Module, old: list[Any], new: list[Any], to_keep: bool) -> nn.Module:
    """Return a copy with other weights. Those that were tied stay tied."""
    new = [torch.as_tensor(weight) for weight in new]
    if to_keep:  # A weight with a gradient is on its way through one of the pure estimators.
        new = [weight if weight.requires_grad else nn.Parameter(weight) for weight in new]
    copies: dict[int, Any] = dict(zip(map(id, old), new, strict=True))

    def copied(value: Any) -> Any:
        if id(value) in copies:
            return copies[id(value)]
        if isinstance(value, nn.Module):
            # `copy.copy` refuses a module with parametrisations, and would share its weights.
            clone = copies[id(value)] = object.__new__(type(value))
            vars(clone).update(copied(vars(value)))
            return clone
        if type(value) in (dict, OrderedDict):
            return type(value)((key, copied(item)) for key, item in value.items())
        if type(value) in (list, tuple, set):
            return type(value)(map(copied, value))
        if isinstance(value, MethodType):
            return MethodType(value.__func__, copied(value.__self__))
        if not isinstance(value, torch.Tensor):
            return value
        if to_keep:
            return copy.deepcopy(value if value.is_leaf else value.detach())
        return value.detach().to(new[0].dtype) if new and value.is_floating_point() else value

    return cast(nn.Module, copied(module))
