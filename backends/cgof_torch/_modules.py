"""Stop a module that is in training mode before it draws numbers or overwrites its statistics."""

import threading
from collections.abc import Iterator
from contextlib import contextmanager
from typing import Any

from torch import nn

_DROPOUT = (
    *(nn.Dropout, nn.Dropout1d, nn.Dropout2d, nn.Dropout3d),
    *(nn.AlphaDropout, nn.FeatureAlphaDropout),
)


class _InTraining(BaseException):
    """Not an `Exception`, which would be taken as a reason to try another array library."""


@contextmanager
def refusing_training_mode() -> Iterator[None]:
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
