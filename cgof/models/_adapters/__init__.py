"""The families and distributions of other libraries, as models."""

from typing import Any


def comes_from(value: Any, package: str) -> bool:
    """Say whether an object or class derives from a class of `package`, without importing it."""
    classes = (value if isinstance(value, type) else type(value)).__mro__
    return any(f"{kind.__module__}.".startswith(f"{package}.") for kind in classes)
