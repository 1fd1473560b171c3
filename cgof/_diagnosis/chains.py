"""Words for a fixed density that was rejected on rows in order, which are often a sampler's."""

from collections.abc import Callable, Sequence

import numpy as np

from cgof._engine.parts import Retest
from cgof._results.diagnosis import Diagnosis
from cgof._results.record import Result
from cgof._views.stein_sums import SteinSums

_CLEAR = 2.5
"""In standard errors."""
_ADVICE = (
    "If these are a sampler's draws, drop the warm-up, and check that it targets this density, "
    "with the Jacobian of any transform. If it has no Metropolis correction, shorten its step."
)


def diagnose_chain(
    diagnose: Callable[[Result, Retest | None], Diagnosis],
    moments: Sequence[SteinSums],
    result: Result,
    retest: Retest | None,
) -> Diagnosis:
    """A moment of all the columns together speaks if it is clearest. Else `diagnose` names one."""
    totals = [view.sums.sum(axis=0) for view in moments]
    # A fault in a low moment sways the higher ones, so each must beat those before it clearly.
    sizes = [np.abs(each).max() * 0.9**place for place, each in enumerate(totals)]
    if (
        sizes
        and len(total := totals[best := int(np.argmax(sizes))]) == 1
        and abs(total[0]) > _CLEAR
    ):
        words = moments[best].words[int(total[0] > 0)]
        return Diagnosis(f"The rows {words} than the model says.", _ADVICE)
    found = diagnose(result, retest)
    return found if found.doubts_data else found._replace(advice=_ADVICE)
