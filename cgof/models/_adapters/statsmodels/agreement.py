"""Check that cgof has read the model that statsmodels fitted, at statsmodels' own estimate.

Their log likelihoods are no guide: statsmodels drops constants, and estimates a scale by moments.
"""

import numpy as np

from cgof._arrays import HostArray
from cgof.models._adapters.statsmodels.stated import Stated

_SAME_MEANS = 1e-4
_STEP = 1e-4
_FAR = 1 / 3
"""The distance from the maximum, in standard errors, that is more than a loose tolerance."""


@np.errstate(all="ignore")
def disagreement(stated: Stated, estimates: HostArray) -> str | None:
    """Say how the two differ, if they do."""
    name, theirs = next(iter(stated.linear)), stated.predicted
    gaps = np.abs(stated.params_at(estimates)[name] - theirs)
    if (apart := gaps > _SAME_MEANS * (np.abs(theirs) + np.std(theirs))).any():
        return (
            f"At the same coefficients, cgof's fitted values differ from those of statsmodels in "
            f"{apart.sum():,} rows, so the model that was tested may not be the one that was "
            "fitted. Check that the model was not changed after the fit, or state it with "
            "models.Regression."
        )
    distance = np.sqrt(sum(_squared_distance(stated, estimates, name) for name in stated.linear))
    if distance > _FAR:
        how_far = f"about {distance:.2g} standard errors" if distance < 100 else "far"
        return (
            f"The estimate of statsmodels does not solve the likelihood equations of the model "
            f"that it states: it lies {how_far} from the solution. The "
            "verdict is on cgof's own fit. Check that statsmodels converged (try a higher maxiter, "
            'or method="newton"), that it applied its offset, exposure and weights, and that its '
            "arrays were not changed after the fit."
        )
    return None


def _squared_distance(stated: Stated, estimates: HostArray, name: str) -> float:
    """Return Rao's score statistic for the coefficients of one parameter."""
    part, params = stated.linear[name], stated.params_at(estimates)
    predictor = part.at(estimates)
    step = np.full_like(predictor, _STEP)
    if part.link.ends_at_zero:
        step = step * np.abs(predictor)
    elif part.link.name == "identity":
        step = step * np.std(stated.response)
    moved = part.link.parameter(predictor + step * np.array([[-1.0], [0.0], [1.0]]))
    logs = stated.family.log_density(params | {name: moved}, stated.response[None, :, None, None])
    behind, here, ahead = logs[..., 0] * (1 if stated.repeats is None else stated.repeats)
    slopes, bends = (ahead - behind) / (2 * step), np.abs(ahead + behind - 2 * here) / step**2
    if not np.isfinite(bends).all():
        return np.inf
    information = (part.design.T * bends) @ part.design
    units = np.sqrt(np.maximum(np.diag(information), 1e-300))
    score = slopes @ part.design / units
    return float(score @ np.linalg.pinv(information / np.outer(units, units), 1e-10, True) @ score)
