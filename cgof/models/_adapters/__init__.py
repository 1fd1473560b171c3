"""The families and distributions of other libraries, as models."""

from typing import Any


def comes_from(value: Any, package: str) -> bool:
    """Say whether an object or class derives from a class of `package`, without importing it."""
    classes = (value if isinstance(value, type) else type(value)).__mro__
    return any(f"{kind.__module__}.".startswith(f"{package}.") for kind in classes)


def overrides(value: Any, package: str | tuple[str, ...], *methods: str) -> bool:
    """Say whether a subclass from outside `package` replaces any of these methods."""
    outside = [kind for kind in type(value).__mro__[:-1] if not kind.__module__.startswith(package)]
    return any(name in vars(kind) for kind in outside for name in methods)
