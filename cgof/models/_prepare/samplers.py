"""A user's `noise`, and a black-box `sample`, which is also a simulator whose noise is a seed."""

from collections.abc import Callable
from dataclasses import dataclass, replace
from typing import Any

import numpy as np

from cgof._arrays import Array, HostArray, Params
from cgof._arrays.backend import to_host
from cgof.models._prepare.calls import Call, candidates, first_working, own_copy, subject_of
from cgof.models._record import ModelRecord


@dataclass(frozen=True, eq=False)
class CheckedNoise:
    function: Callable[..., Any]

    def __call__(self, rng: np.random.Generator, n: int) -> HostArray:
        try:
            output = self.function(rng, n)
            values = np.array(to_host(output))
        except (TypeError, ValueError, LookupError, AttributeError) as error:
            raise ValueError(
                f"The model's noise(rng, {n}) failed with {error!r}. It gets a NumPy Generator, "
                "and must return one NumPy array of n rows."
            ) from error
        if values.shape[:1] != (n,) or values.dtype.kind not in "biuf":
            raise ValueError(
                f"The model's noise(rng, {n}) returned {type(output).__name__} of shape "
                f"{values.shape}, but it must return one array of numbers, of shape ({n}, ...)."
            )
        if not np.isfinite(values).all():
            raise ValueError("The model's noise returned NaN or infinity, but it must be finite.")
        return values.astype(float) if values.dtype.kind == "f" else values


@dataclass(frozen=True, eq=False)
class _Seeded:
    sample: Callable[..., Any]
    counts: dict[str, int]
    """Generators refuse a count, such as a number of trials, that has become a float."""
    like: Array

    def __call__(self, params: Params, noise: HostArray) -> Any:
        copies = {name: own_copy(value, self.like) for name, value in params.items()}
        if isinstance(self.like, np.ndarray):
            copies |= {name: v for name, v in self.counts.items() if v == params[name]}
        return self.sample(copies, np.random.default_rng(int(noise[0])), len(noise))


def black_box(
    model: ModelRecord, params: Params, noise: HostArray, like: Array
) -> tuple[Call, Array]:
    """Make `sample(params, rng, n)` a function of parameters and `seeds`. Return a draw too."""
    counts = {name: value for name, value in model.fixed.items() if isinstance(value, int)}
    sample = model._tree.taking(model._sample)
    call = Call("sample", sample, None, one_axis=True)
    found, output = first_working(
        lambda like: _Seeded(sample, counts, like)(params, noise),
        candidates(like, sample, host_first=True),
        f"{subject_of('sample', params)} failed",
    )
    return replace(call, function=_Seeded(sample, counts, found)), output
