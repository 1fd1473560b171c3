"""What to pass in place of something that is no model."""

import inspect
from typing import Any

from cgof.models._adapters import comes_from
from cgof.models._model import Model

_AS_IT_IS = "To test it as it was trained, on held-out rows x"


def advice(value: Any) -> str:
    """Continue the sentence "model must be ...,"."""
    name = getattr(value, "__name__", type(value).__name__)
    if isinstance(value, type):
        return _for_class(value, name)
    if comes_from(value, "torch.nn"):
        return _for_network(name, "-net(x).reshape(-1)")
    if comes_from(value, "equinox"):
        return _for_network(name, "-jax.vmap(net)(x).reshape(-1)")
    if comes_from(value, "flax.nnx"):
        return _for_network(name, "-net(x).reshape(-1)")
    if comes_from(value, "flax.linen"):
        return (
            f"not the Flax module {name}. If it gives an energy, pass cgof.Model(init=variables, "
            "log_density=lambda variables, x: -net.apply(variables, x).reshape(-1)). "
            f"{_AS_IT_IS}, use init={{}} and the trained variables."
        )
    if _is_numpyro_program(value):
        return (
            f"not the NumPyro model function {name}. Pass the distribution of one row. With fitted "
            "values, that is an instance such as dist.Normal(loc, scale). To fit them, it is "
            'cgof.models.from_numpyro(dist.Normal, init={"loc": 0.0, "scale": 1.0}), where a '
            "function that returns a distribution may stand for the class."
        )
    if isinstance(value, str):
        return f"not the string {value!r}. Pass an object, such as cgof.models.Normal()."
    if callable(value):
        return (
            f"not the function {name}. Say which part of a model it is: "
            "cgof.Model(init={...}, log_density=function), or score=, simulate= or sample=."
        )
    if hasattr(value, "shape") or isinstance(value, list | tuple | range):
        return (
            f"not data ({name}). Are the arguments swapped? The data comes first: "
            "composite_test(data, cgof.models.Normal()). To compare two samples, use "
            "cgof.two_sample_test(x, y)."
        )
    return f"such as cgof.models.Normal(), not {value!r:.80}."


def _for_class(kind: type, name: str) -> str:
    for library in ("torch", "numpyro"):
        if comes_from(kind, f"{library}.distributions"):
            return (
                f"not {library}'s class {name}. To fit it, pass cgof.models.from_{library}({name}, "
                "init={...}), with a starting value for each free parameter. For one member, pass "
                f"an instance: {name}(...)."
            )
    example = f"{name}(...)" if issubclass(kind, Model) or hasattr(kind, "sample") else None
    return f"not the class {name}. Make an instance of it: {example or 'cgof.Model(...)'}."


def _for_network(name: str, log_density: str) -> str:
    return (
        f"not the network {name}, which has no log_prob. Say what it computes. If that is an "
        f"energy, pass cgof.Model(init=net, log_density=lambda net, x: {log_density}) to fit its "
        f"weights. {_AS_IT_IS}, pass cgof.Model(init={{}}, log_density=lambda _, x: "
        f"{log_density}). If it returns a distribution, pass that: net()."
    )


def _is_numpyro_program(value: Any) -> bool:
    """Look for a call of `numpyro.sample`, under any name, without running the function."""
    if comes_from(value, "numpyro") and callable(value):
        return True
    if not inspect.isfunction(function := getattr(value, "func", value)):
        return False
    try:
        found = inspect.getclosurevars(function)
    except ValueError:  # a variable that has no value yet
        return False
    used = [*found.globals.values(), *found.nonlocals.values()]
    homes = {getattr(each, "__module__", None) or getattr(each, "__name__", "") for each in used}
    return "numpyro.primitives" in homes or (
        "numpyro" in homes and "sample" in function.__code__.co_names
    )
