"""What a user has done to a model since its constructor ran: subclassed it, or assigned to it.

The package's own families give their parts as methods. A user's subclass passes them to
`Model.__init__`, and its method of the same name, such as `score`, may mean anything. So such a
method is never a part. A change that can have no effect gets a warning.
"""

import copy
import inspect
from typing import Any, TypeVar, cast

from cgof.models._arguments import SIGNATURES, support_of
from cgof.models._parts import is_batched
from cgof.models._record import ModelRecord

_Model = TypeVar("_Model", bound=ModelRecord)
_METHOD_PARTS = ("init", *(name for name in SIGNATURES if name != "sample"))


def as_it_stands(model: _Model, *, assigned_sample: bool = True) -> _Model:
    """Return the model, or a copy in which an assigned `support` and `sample` have their effect.

    An assigned `sample` may wrap the method of that name, which must then leave it out.
    """
    model, changes = without_users_methods(model), dict[str, Any]()
    if assigned_sample and callable(sample := vars(model).get("sample")):
        changes["_sample"] = sample
    if (support := vars(model).get("support")) is not model._first_support:
        changes |= {"_first_support": support} | _new_support(model, support)
    if not changes:
        return model
    changed = copy.copy(model)
    vars(changed).update(changes)
    return changed


def without_users_methods(model: _Model) -> _Model:
    """Return the model, or a copy in the package's nearest class if a method hides a part."""
    theirs: Any = type(model)
    ours: Any = next(c for c in theirs.__mro__ if c.__module__.partition(".")[0] == "cgof")
    hiding = [
        name
        for name in _METHOD_PARTS
        if name not in vars(model) and getattr(theirs, name) is not getattr(ours, name)
    ]
    # A formula marks a family that is written as the package's own are.
    if not hiding or any(is_batched(getattr(theirs, name)) for name in hiding):
        return model
    plain: Any = object.__new__(ours)
    vars(plain).update(vars(model))
    if plain.init is None:  # The subclass passed its own method as `init`.
        plain.init = cast(Any, model).init
    plain._ignored += tuple(
        f"{theirs.__name__}.{name} is not used: the test is of {ours.__name__} itself, whose "
        f"other parts would disagree with it. For a family of your own, pass {name} to cgof.Model."
        for name in hiding
        if getattr(ours, name) is not None and _could_be_part(getattr(model, name), name)
    )
    return cast(_Model, plain)


def _could_be_part(method: Any, name: str) -> bool:
    try:
        inspect.signature(method).bind(*SIGNATURES.get(name, "init(data)").split(","))
    except (TypeError, ValueError):
        return False
    return True


def _new_support(model: ModelRecord, support: Any) -> dict[str, Any]:
    remedy = "To cut a family to an interval, use models.Truncated(family, low, high)."
    if not model._owns_support:
        try:
            return {"_support": support_of(support)}
        except ValueError as error:
            remedy = str(error)
    warning = f"The support that was assigned to {model.name} is not used. {remedy}"
    return {"_ignored": (*model._ignored, warning)}
