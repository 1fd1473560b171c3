"""Score matching from the minimum-KSD fit, and a check for the bias that it cures."""

from functools import partial

import numpy as np

from cgof._arrays import HostArray
from cgof._execution.device import Device
from cgof._fitting.multipliers import quick_test
from cgof._fitting.task import Estimate, Task
from cgof.estimators._ksd import Ksd, NaturalKsd
from cgof.estimators._objective import Fits, Samples
from cgof.estimators._score_matching import ScoreMatching
from cgof.estimators._widths import tuned

_ROWS_PER_PARAMETER = 5
_SHRUNK = 0.6
_STEPS, _STEPS_FOR_FEW, _STEPS_FOR_MANY = 100.0, 400.0, 25.0
FEW_PARAMETERS = 10


def sharpened(task: Task, first: Estimate, samples: Samples) -> Estimate | None:
    """Go on from the minimum-KSD fit, and from the model's own start."""
    others = [] if isinstance(first.distance, NaturalKsd) else [task.start]
    return score_matched(task, first.distance, samples, [first.fits.theta, *others])


def score_matched(
    task: Task, ksd: Ksd, samples: Samples, starts: list[HostArray]
) -> Estimate | None:
    """Return the score-matching estimate, or None where that fails."""
    device = task.device
    # The objective has no minimum for a very flexible family, or for a score that jumps.
    if task.n < _ROWS_PER_PARAMETER * task.p or ksd.jumps:
        return None
    steps, tolerance = (
        (_STEPS_FOR_FEW, 1e-9) if task.p <= FEW_PARAMETERS else (_STEPS_FOR_MANY, 1e-6)
    )
    tolerance += device.precision

    def descend(start: HostArray) -> Fits:
        own = tuned(device, ksd, samples, start, task.extent)
        objective = ScoreMatching.beside(ksd if own.jumps else own)
        return device.fetch(objective.minimum, samples, start, steps, tolerance)

    ends = [descend(start) for start in starts]
    values = [end.distance[0] if end.converged[0] else np.inf for end in ends]
    theta = ends[int(np.argmin(values))].theta
    # A spike on one observation lowers the objective without limit, as it does a likelihood.
    if (
        not min(values) < 0
        or device.fetch(ScoreMatching.beside(ksd).balance, samples, theta)[1] > 0.5
    ):
        return None
    ksd = tuned(device, ksd, samples, theta, task.extent)
    if ksd.jumps or not np.isfinite(own := ksd.to_model(theta)[0]).all():
        return None
    return Estimate(
        method="score matching",
        distance=ksd,
        fits=Fits(theta),
        theta=own,
        refit=partial(_refit, device, ScoreMatching.beside(ksd), theta),
        minimises=False,
    )


def _refit(device: Device, objective: ScoreMatching, start: HostArray, samples: Samples) -> Fits:
    tolerance = 1e-6 + device.precision
    return Fits(device.call(objective.minimum, samples, start, _STEPS, tolerance).theta)


def is_too_wide(task: Task, estimate: Estimate, samples: Samples, below: float) -> bool:
    """Tell whether this is a minimum-KSD fit whose balance, 1 for a right one, is `below`."""
    ksd, theta = estimate.distance, estimate.fits.theta
    if not (isinstance(ksd, Ksd) and estimate.minimises and theta.size):
        return False
    return bool(0 < task.device.fetch(ScoreMatching.beside(ksd).balance, samples, theta)[0] < below)


def unwidened(
    task: Task, estimate: Estimate, samples: Samples, below: float = 1.0
) -> Estimate | None:
    """Return the score-matching fit if a minimum-KSD one is too wide."""
    is_wide = is_too_wide(task, estimate, samples, below)
    return sharpened(task, estimate, samples) if is_wide else None


def sharper_member_fits(task: Task, estimate: Estimate, samples: Samples) -> bool:
    if (sharper := unwidened(task, estimate, samples, _SHRUNK)) is None:
        return False
    rng = np.random.default_rng(0)
    statistic, replicates = quick_test(
        task.device, sharper.distance, samples, sharper.fits.theta, rng
    )
    return bool(np.mean(replicates >= statistic) > 0.1)
