"""A wild or corrected bootstrap of one data set, which waits only for its signs."""

from collections.abc import Callable
from typing import NamedTuple

import numpy as np

from cgof._arrays import HostArray
from cgof._execution.device import Device
from cgof.bootstraps import corrected, wild
from cgof.estimators._distance import Distance
from cgof.estimators._objective import Samples
from cgof.estimators._own_terms import resampled, terms_and_own

_TRIAL_REPLICATES = 100


class Multiplier(NamedTuple):
    width: int
    """The number of signs in a replicate."""
    run: Callable[[HostArray], tuple[HostArray, HostArray]]
    """Maps signs to the statistic and its replicates."""


def multiplier(
    device: Device, distance: Distance, samples: Samples, theta: HostArray, correct: bool
) -> Multiplier:
    terms, own = device.call(terms_and_own, distance, samples, theta, correct)
    n, bootstrap = samples.x.shape[1], corrected if correct else wild
    return Multiplier(
        distance.sign_count(n, correct),
        lambda signs: device.fetch(resampled, distance, bootstrap, n, terms, own, signs),
    )


def quick_test(
    device: Device, distance: Distance, samples: Samples, theta: HostArray, rng: np.random.Generator
) -> tuple[HostArray, HostArray]:
    """Return the statistic and a few replicates of the corrected bootstrap, to judge a fit by."""
    width, run = multiplier(device, distance, samples, theta, True)
    return run(rng.choice([-1.0, 1.0], size=(_TRIAL_REPLICATES, width)))
