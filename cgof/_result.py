"""What the tests return."""

from dataclasses import dataclass, field
from typing import Any

import cloudpickle

from cgof._arrays import Array, Params


@dataclass(frozen=True)
class Component:
    """One view of an aggregated test."""

    name: str
    kernel: Any
    """None for a Stein moment."""

    weight: float
    statistic: float
    pvalue: float
    """Of this view alone, with no allowance for the others."""


@dataclass(frozen=True, kw_only=True, eq=False)
class Result:
    statistic: float
    pvalue: float | None
    threshold: float
    alpha: float
    reject: bool
    params: Params
    null_distribution: Array | None
    model: str
    discrepancy: str | None
    kernel: Any
    bootstrap: str | None
    estimator: str | None
    n_observations: int
    n_omitted: int = 0
    n_resamples: int = 0
    n_failed: int = 0
    n_simulations: int | None = None
    rank: int | None = None
    ridge: float = 0.0
    converged: bool = True
    components: tuple[Component, ...] = ()
    columns: tuple[str, ...] | None = None
    warnings: tuple[str, ...] = ()
    _fitted: Any = field(default=None, repr=False)

    def witness(self, x: Any) -> Array:
        return self._fitted.witness(x)

    def __reduce__(self) -> tuple[Any, ...]:
        # The model may hold lambdas and closures, which the standard pickler refuses.
        return _unpickle, (cloudpickle.dumps(vars(self)),)


def _unpickle(payload: bytes) -> Result:
    return Result(**cloudpickle.loads(payload))


@dataclass(frozen=True, kw_only=True, eq=False)
class FitResult:
    """What `fit` returns.

    Attributes
    ----------
    params : dict
        The estimate, with fixed values too, in the data's array library.
    discrepancy : float
        The squared discrepancy there, without any penalty.
    converged : bool
    ridge : float
        The penalty that was used.
    n_omitted : int
        The number of rows that ``nan_policy="omit"`` dropped.
    """

    params: Params
    discrepancy: float
    converged: bool
    ridge: float = 0.0
    n_omitted: int = 0
