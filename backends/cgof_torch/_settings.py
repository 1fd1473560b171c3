"""The settings of Torch that change results: precision, and the defaults for new tensors."""

import os
from collections.abc import Callable, Iterator
from contextlib import AbstractContextManager, ExitStack, contextmanager, suppress
from functools import partial
from operator import attrgetter
from typing import Any

import torch

from cgof_numpy._scopes import SharedScope

# From Torch 2.9 on. Each inherits from those before it.
_PRECISION_SWITCHES = [
    "backends",
    "backends.cudnn",
    "backends.mkldnn",
    "backends.cuda.matmul",
    "backends.cudnn.conv",
    "backends.cudnn.rnn",
    "backends.mkldnn.matmul",
    "backends.mkldnn.conv",
    "backends.mkldnn.rnn",
]
_precision_in_process = SharedScope()
_dtype_in_process = SharedScope()
_LOADED_IN = os.getpid()


@contextmanager
def full_precision() -> Iterator[None]:
    with _precision_in_process(_without_tf32()), ExitStack() as stack:
        for device in ("cpu", "cuda", "xpu", "mps"):
            if _is_autocast(device):
                stack.enter_context(torch.autocast(device, enabled=False))
        yield


def _is_autocast(device: str) -> bool:
    return bool(torch.amp.is_autocast_available(device) and torch.is_autocast_enabled(device))


@contextmanager
def _without_tf32() -> Iterator[None]:
    """Torch has an older and a newer set of switches, and raises if the two disagree."""
    switches = []
    for name in _PRECISION_SWITCHES:
        with suppress(AttributeError):
            switch = attrgetter(name)(torch)
            switches.append((switch, switch.fp32_precision))
    with ExitStack() as undo:
        undo.callback(_set_precisions, switches)
        with suppress(RuntimeError):  # it raises if the user has set the newer switches
            if (precision := torch.get_float32_matmul_precision()) != "highest":
                undo.callback(torch.set_float32_matmul_precision, precision)
                torch.set_float32_matmul_precision("highest")
        with suppress(RuntimeError):
            if torch.backends.cudnn.allow_tf32:
                torch.backends.cudnn.allow_tf32 = False
                undo.callback(setattr, torch.backends.cudnn, "allow_tf32", True)
        for switch, _ in switches:
            if switch.fp32_precision in ("tf32", "bf16"):
                switch.fp32_precision = "ieee"
        yield


def _set_precisions(switches: list[tuple[Any, str]]) -> None:
    for switch, precision in switches:
        if switch.fp32_precision != precision:
            switch.fp32_precision = precision


def current_settings() -> Callable[[], AbstractContextManager[Any]]:
    defaults = (torch.get_default_dtype(), torch.empty(0).device)
    return partial(_applied, *defaults, torch.is_grad_enabled())


@contextmanager
def _applied(dtype: Any, device: Any, gradients: bool) -> Iterator[None]:
    if os.getpid() != _LOADED_IN:
        torch.set_num_threads(1)  # OpenMP's threads do not survive a fork, and it waits for them
    with _dtype_in_process(_default_dtype(dtype)), full_precision(), ExitStack() as stack:
        stack.enter_context(torch.set_grad_enabled(gradients))
        if device != torch.empty(0).device:  # the scope slows every operation
            stack.enter_context(device)
        yield


@contextmanager
def _default_dtype(dtype: Any) -> Iterator[None]:
    before = torch.get_default_dtype()
    torch.set_default_dtype(dtype)
    try:
        yield
    finally:
        torch.set_default_dtype(before)
