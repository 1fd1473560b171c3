"""The methods of `scipy.optimize.minimize`, by name."""

from collections.abc import Callable

import numpy as np

from cgof._arrays import HostArray

_WITH_GRADIENT = ("BFGS", "L-BFGS-B", "CG", "Newton-CG", "TNC", "SLSQP", "trust-constr")
_WITHOUT_GRADIENT = ("Nelder-Mead", "Powell", "COBYLA", "COBYQA")

Objective = Callable[[HostArray, HostArray], tuple[HostArray, HostArray]]


def scipy_minimiser(method: str) -> Callable[[Objective, HostArray, int], HostArray]:
    from scipy.optimize import minimize  # slow to import, and seldom needed

    known = _WITH_GRADIENT + _WITHOUT_GRADIENT
    if method.lower() not in map(str.lower, known):
        raise ValueError(
            f"optimizer={method!r} is not a method of scipy.optimize.minimize that cgof can "
            f"run. Use one of: {', '.join(known)}."
        )
    uses_gradient = method.lower() in map(str.lower, _WITH_GRADIENT)
    limit = "maxfun" if method.lower() == "tnc" else "maxiter"

    def minimise_one(objective: Objective, start: HostArray, row: int, steps: int) -> HostArray:
        rows = np.array([row])
        # SciPy's tolerances are absolute, so the objective is made to start at one.
        scale = abs(float(objective(start[None], rows)[0][0])) or 1.0

        def scaled(theta: HostArray) -> float | tuple[float, HostArray]:
            values, gradients = objective(theta[None], rows)
            value = float(values[0]) / scale if np.isfinite(values[0]) else np.inf
            return (value, gradients[0].astype(float) / scale) if uses_gradient else value

        found = minimize(
            scaled, start, method=method, jac=uses_gradient or None, options={limit: steps}
        )
        return np.asarray(found.x)

    def minimise(objective: Objective, starts: HostArray, steps: int) -> HostArray:
        rows = enumerate(starts.astype(float))
        return np.stack([minimise_one(objective, start, row, steps) for row, start in rows])

    return minimise
