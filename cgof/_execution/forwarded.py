"""An attribute that an object reads from one of its parts."""

from operator import attrgetter
from typing import Generic, TypeVar

_Value = TypeVar("_Value")


class Forwarded(Generic[_Value]):
    """In a class, ``n = Forwarded[int]("problem.n")`` reads ``self.problem.n``."""

    def __init__(self, path: str) -> None:
        self.read = attrgetter(path)

    def __get__(self, instance: object, owner: type) -> _Value:
        return self.read(instance)  # type: ignore[no-any-return]
