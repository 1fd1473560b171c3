"""Run `torch.distributions`, which takes no generator, without the global one."""

import threading
from typing import Any

import numpy as np
import torch
from torch.utils._python_dispatch import TorchDispatchMode

# A mode acts on its own thread alone, but saves and restores flags that all threads share.
_MODE_FLAGS = threading.RLock()


def sample(distribution: Any, rng: np.random.Generator, n: int) -> Any:
    with _MODE_FLAGS, _OwnGenerators(rng):
        return distribution.sample((n,))


class _OwnGenerators(TorchDispatchMode):
    """Give each random operation a generator that is seeded from `rng`."""

    def __init__(self, rng: np.random.Generator) -> None:
        super().__init__()
        self.rng = rng

    def __torch_dispatch__(
        self, operation: Any, types: Any, args: Any = (), kwargs: Any = None
    ) -> Any:
        kwargs = dict(kwargs or {})
        if torch.Tag.nondeterministic_seeded in operation.tags:
            operation = _with_generator(operation)
            tensors = (item.device for item in args if isinstance(item, torch.Tensor))
            generator = torch.Generator(kwargs.get("device") or next(tensors, "cpu"))
            kwargs["generator"] = generator.manual_seed(int(self.rng.integers(2**63)))
        return operation(*args, **kwargs)


def _with_generator(operation: Any) -> Any:
    """Find the form of an operation that has the same arguments, and a generator."""

    def arguments(form: Any) -> dict[str, str]:
        return {argument.name: str(argument.type) for argument in form._schema.arguments}

    wanted, forms = (
        arguments(operation) | {"generator": "Optional[Generator]"},
        operation.overloadpacket,
    )
    for form in (operation, *(getattr(forms, name) for name in forms.overloads())):
        if arguments(form) == wanted:
            return form
    raise ValueError(
        f"The distribution samples with {operation}, which takes no generator. Write it as a "
        "cgof.Model with sample(params, rng, n)."
    )
