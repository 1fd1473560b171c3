"""A `torch.nn.Module`: its weights as a tree of parameters, and a guard against training mode."""

import copy
import threading
from collections import OrderedDict
from collections.abc import Iterator
from contextlib import contextmanager, suppress
from functools import partial, update_wrapper
from types import CellType, FunctionType, MethodType
from typing import Any, cast

import numpy as np
import torch
from torch import nn

from cgof._arrays.backend import Branches

_DROPOUT = (
    *(nn.Dropout, nn.Dropout1d, nn.Dropout2d, nn.Dropout3d),
    *(nn.AlphaDropout, nn.FeatureAlphaDropout),
)
_FOR_ONE_CALL = "_cgof_for_one_call"
"""Marks a copy whose buffers are its own to overwrite."""


class _InTraining(BaseException):
    """Not an `Exception`, which would be taken as a reason to try another array library."""


@contextmanager
def refusing_training_mode() -> Iterator[None]:
    """Stop a module before it draws numbers or overwrites its statistics."""
    thread, before = threading.get_ident(), dict[int, tuple[Any, dict[str, Any]]]()

    def check(module: Any, inputs: Any) -> None:
        if threading.get_ident() != thread or not module.training:
            return
        drops = isinstance(module, _DROPOUT) and module.p > 0
        if drops or getattr(module, "track_running_stats", False):
            raise _InTraining(type(module).__name__)
        if id(module) not in before and not hasattr(module, _FOR_ONE_CALL):
            buffers = module.named_buffers(recurse=False)
            before[id(module)] = (
                module,
                {name: (old, old.detach().clone()) for name, old in buffers},
            )

    hook = nn.modules.module.register_module_forward_pre_hook(check)
    try:
        try:
            yield
        finally:
            changed = [module for module, saved in before.values() if _restored(module, saved)]
        if changed:
            raise _InTraining(type(changed[0]).__name__.lstrip("_"))
    except _InTraining as layer:
        raise ValueError(
            f"The model calls a {layer} layer that is in training mode, so it would not give the "
            "same values twice. Call .eval() on the torch.nn.Module first."
        ) from None
    finally:
        hook.remove()


def _restored(module: nn.Module, saved: dict[str, Any]) -> bool:
    """Put back the buffers that a module has overwritten, and tell whether there were any."""
    changed = False
    for name, (old, values) in saved.items():
        now = getattr(module, name)
        if old.layout != torch.strided:
            continue
        setattr(module, name, old)
        if now.shape != values.shape or not torch.allclose(now, values, 0, 0, equal_nan=True):
            old.detach().copy_(values)
            changed = True
    return changed


def module_branches(module: Any) -> Branches | None:
    """The parameters are those that require a gradient. Buffers and frozen weights are held."""
    if not isinstance(module, nn.Module):
        return None
    for part in module.modules():
        if isinstance(part, torch.jit.ScriptModule) and any(
            w.requires_grad for w in part.parameters()
        ):
            raise TypeError(
                "A traced or scripted module keeps its weights where they cannot be fitted. Pass "
                "the module from which it was made. To test it as it was trained, pass init={} "
                "and call it inside log_density."
            )
    free = {
        name.replace("_orig_mod.", ""): weight
        for name, weight in module.named_parameters()
        if weight.requires_grad
    }
    return Branches(free, partial(_with_weights, module, list(free.values())))


def _with_weights(module: nn.Module, old: list[Any], new: list[Any], to_keep: bool) -> nn.Module:
    """Return a copy with other weights. Those that were tied stay tied."""
    new = [torch.as_tensor(weight) for weight in new]
    if to_keep:  # A weight with a gradient is on its way through one of the pure estimators.
        new = [weight if weight.requires_grad else nn.Parameter(weight) for weight in new]
    copies: dict[int, Any] = dict(zip(map(id, old), new, strict=True))

    own = {*copies, *map(id, module.modules())}

    def rebound(cell: CellType) -> CellType:
        with suppress(ValueError):  # a variable that has no value yet
            if id(cell.cell_contents) in own:
                return CellType(copied(cell.cell_contents))
        return cell

    def copied(value: Any) -> Any:
        if id(value) in copies:
            return copies[id(value)]
        # Compiled code is bound to the original, so a copy does without.
        if isinstance(value, nn.Module) and "_orig_mod" in value._modules:
            return copied(value._orig_mod)
        if isinstance(value, nn.Module):
            # `copy.copy` refuses a module with parametrisations, and would share its weights.
            clone = copies[id(value)] = object.__new__(type(value))
            vars(clone).update(copied(vars(value)))
            vars(clone).pop("_compiled_call_impl", None)
            if not to_keep:
                vars(clone)[_FOR_ONE_CALL] = True
            return clone
        if isinstance(value, partial):
            return partial(copied(value.func), *copied(value.args), **copied(value.keywords))
        if isinstance(value, FunctionType) and (value.__closure__ or value.__defaults__):
            cells = tuple(map(rebound, value.__closure__ or ()))
            twin = FunctionType(
                value.__code__, value.__globals__, value.__name__, copied(value.__defaults__), cells
            )
            twin.__kwdefaults__ = copied(value.__kwdefaults__)
            return update_wrapper(twin, value)
        if isinstance(value, np.ndarray):
            return value.copy()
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
        # A call may overwrite it, as a spectral norm in training mode does.
        kind = new[0].dtype if new and value.is_floating_point() else value.dtype
        return value.detach().to(kind, copy=True)

    return cast(nn.Module, copied(module))
