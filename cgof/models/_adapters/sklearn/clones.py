"""Fit a scikit-learn estimator and draw from it, with no change to it or to NumPy's generator."""

import copy
import warnings
from inspect import signature
from typing import Any

import numpy as np

from cgof._arrays import HostArray


def fitted_clone(estimator: Any, x: HostArray) -> Any:
    """The fit depends on the rows alone, so that a replicate is treated as the data was."""
    from sklearn.base import clone
    from sklearn.exceptions import ConvergenceWarning

    twin = clone(estimator)
    settings = twin.get_params()
    unseeded = [k for k, v in settings.items() if k.endswith("random_state") and v is None]
    twin.set_params(**dict.fromkeys(unseeded + [k for k in settings if k == "verbose"], 0))
    with warnings.catch_warnings():
        warnings.simplefilter("ignore", ConvergenceWarning)  # The test warns once, of the data.
        twin.fit(np.reshape(x, (len(x), -1)))
    return twin


def convergence_warnings(fitted: Any) -> tuple[str, ...]:
    if getattr(fitted, "converged_", True):
        return ()
    return (
        f"The fit of {type(fitted).__name__} to the data did not converge, so a rejection may be "
        "the fault of the fit. Raise its max_iter.",
    )


def draws(fitted: Any, rng: np.random.Generator, n: int) -> HostArray:
    """With a fixed `random_state` it would repeat its rows, and a mixture sorts them."""
    seed = int(rng.integers(2**32))
    if "random_state" in signature(fitted.sample).parameters:
        rows = fitted.sample(n, random_state=seed)
    else:
        twin = copy.deepcopy(fitted)
        for part in (twin, *vars(twin).values()):
            if hasattr(part, "random_state"):
                part.random_state = seed
        rows = twin.sample(n)
    return rng.permutation(np.asarray(rows[0] if isinstance(rows, tuple) else rows))
