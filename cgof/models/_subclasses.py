"""Keep the methods of a user's subclass from being taken for the parts of its model.

The package's own families give their parts as methods. A user's subclass passes them to
`Model.__init__`, and its method of the same name, such as `score`, may mean anything.
"""

from typing import Any, TypeVar, cast

from cgof.models._arguments import SIGNATURES
from cgof.models._parts import is_batched

_Model = TypeVar("_Model")
_METHOD_PARTS = ("init", *(name for name in SIGNATURES if name != "sample"))


def without_users_methods(model: _Model) -> _Model:
    """Return the model, or a copy in the package's nearest class if a method hides a part."""
    theirs: Any = type(model)
    ours: Any = next(c for c in theirs.__mro__ if c.__module__.partition(".")[0] == "cgof")
    hiding = [
        getattr(theirs, name)
        for name in _METHOD_PARTS
        if name not in vars(model) and getattr(theirs, name) is not getattr(ours, name)
    ]
    # A formula marks a family that is written as the package's own are.
    if not hiding or any(map(is_batched, hiding)):
        return model
    plain: Any = object.__new__(ours)
    vars(plain).update(vars(model))
    if plain.init is None:  # The subclass passed its own method as `init`.
        plain.init = cast(Any, model).init
    return cast(_Model, plain)
