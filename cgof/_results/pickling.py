"""Pickle a result so that its numbers survive whatever becomes of the user's functions.

Those may be lambdas, which need cloudpickle; they may hold a lock or an open file, which nothing
can pickle; and they may come from a module that the loading process lacks.
"""

from dataclasses import dataclass, replace
from typing import Any

import cloudpickle

from cgof.models._tree import leaves_of


@dataclass(frozen=True)
class KernelName:
    """What is left of a kernel that could not be restored."""

    text: str

    def __repr__(self) -> str:
        return self.text


def pack(result: Any) -> tuple[dict[str, Any], list[bytes]]:
    """Return fields that any pickler takes, and the fragile ones that can replace some of them."""
    fields = vars(result) | {
        "kernel": _name(result.kernel),
        "components": tuple(replace(c, kernel=_name(c.kernel)) for c in result.components),
        "params": leaves_of(result.params),
        "_fitted": None,
    }
    payloads = []
    for names in ("kernel", "components"), ("params",), ("_fitted",):
        try:
            payloads.append(cloudpickle.dumps({name: getattr(result, name) for name in names}))
        except Exception:  # A user's object may raise anything.
            continue
    return fields, payloads


def unpack(cls: type, fields: dict[str, Any], payloads: list[bytes]) -> Any:
    for payload in payloads:
        try:
            fields = fields | cloudpickle.loads(payload)
        except Exception:  # `witness` and `plot` explain the loss, if they are ever called.
            continue
    return cls(**fields)


def _name(kernel: Any) -> Any:
    if isinstance(kernel, tuple):
        return tuple(map(_name, kernel))
    return None if kernel is None else KernelName(repr(kernel))
