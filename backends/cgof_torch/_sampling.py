"""Run `torch.distributions`, which takes no generator, without the global one."""

import threading
from collections.abc import Iterator
from contextlib import contextmanager
from functools import cache
from typing import Any

import numpy as np
import torch
from torch.overrides import TorchFunctionMode

_GLOBAL_GENERATOR = threading.Lock()


@contextmanager
def seeded(rng: np.random.Generator) -> Iterator[None]:
    with torch.no_grad(), _OwnGenerators(rng):
        yield


class _OwnGenerators(TorchFunctionMode):
    """Give each random operation of this thread a generator that is seeded from `rng`."""

    def __init__(self, rng: np.random.Generator) -> None:
        super().__init__()
        self.rng = rng

    def __torch_function__(
        self, function: Any, types: Any, args: Any = (), kwargs: Any = None
    ) -> Any:
        kwargs = kwargs or {}
        if not _is_random(getattr(function, "__name__", "")):
            return function(*args, **kwargs)
        tensors = (item for item in (*args, *kwargs.values()) if isinstance(item, torch.Tensor))
        devices = [kwargs.get("device"), *(tensor.device for tensor in tensors)]
        device = torch.device(next(filter(None, devices), torch.empty(0).device))
        generator = torch.Generator(device).manual_seed(int(self.rng.integers(2**63)))
        try:
            return function(*args, **kwargs | {"generator": generator})
        except TypeError:
            pass  # a few, such as dropout, take no generator: lend its state to the global one
        others = [] if device.type == "cpu" else [device]
        kind = {"device_type": device.type} if others else {}
        with _GLOBAL_GENERATOR, torch.random.fork_rng(others, **kind):
            owner = getattr(torch, device.type) if others else torch
            owner.set_rng_state(generator.get_state(), *others)
            return function(*args, **kwargs)


@cache
def _is_random(name: str) -> bool:
    # These are written in Python, and a mode does not see the operations inside them.
    if name == "gumbel_softmax" or "dropout" in name:
        return True
    operation: Any = None if name.startswith("__") else getattr(torch.ops.aten, name, None)
    forms = operation.overloads() if hasattr(operation, "overloads") else []
    return any(torch.Tag.nondeterministic_seeded in getattr(operation, form).tags for form in forms)
