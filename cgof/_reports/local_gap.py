"""Where two sets of rows differ most, on the scale that the test used, and the witness there."""

from dataclasses import dataclass
from typing import Any

import numpy as np

from cgof._arrays import HostArray
from cgof._discrepancies.mean_features import Aspect
from cgof._discrepancies.standardise import Standardiser
from cgof._engine import pvalues
from cgof._engine.parts import Outcome

MOST_ROWS, _PLACES = 4000, 300
_JOINT, _CLEAR = (Aspect.TRIPLES, Aspect.KERNEL), 0.01


@dataclass(frozen=True)
class LocalGap:
    standardise: Standardiser
    white: tuple[HostArray, HostArray]
    """The data's rows, and the others."""
    kernel: Any
    place: HostArray
    has_more: bool
    """Whether the data has more rows near that place."""

    @classmethod
    def of(cls, standardise: Standardiser, kernels: Any, *sides: HostArray) -> "LocalGap":
        """Take the kernel, and the row, at which the witness is most standard errors from zero."""
        ours, theirs = (standardise(x[:: 1 + len(x) // (2 * MOST_ROWS)]).white for x in sides)
        places = np.vstack([x[:: 1 + len(x) // _PLACES] for x in sides])
        at, share, sizes = standardise(places).white, 1 / len(ours) + 1 / len(theirs), []
        for kernel in kernels:
            values = kernel(at, np.vstack([ours, theirs]))
            gaps = values[:, : len(ours)].mean(axis=1) - values[:, len(ours) :].mean(axis=1)
            # A row is always near itself, which is worth one row and no evidence.
            sizes.append(gaps / np.sqrt(share * (values.var(axis=1) + share)))
        rung, row = np.unravel_index(np.abs(sizes).argmax(), np.shape(sizes))
        return cls(standardise, (ours, theirs), kernels[rung], places[row], sizes[rung][row] > 0)

    def witness(self, points: HostArray) -> HostArray:
        parts = np.array_split(self.standardise(points).white, 1 + len(points) // 500)
        ours, theirs = (np.hstack([self.kernel(p, z).mean(1) for p in parts]) for z in self.white)
        return np.asarray(theirs - ours, dtype=float)[:, None]


def kernels_of(outcome: Outcome) -> list[Any]:
    return [each.kernel for each in outcome.statistics if each.kernel]


def joint_aspect(outcome: Outcome) -> Aspect | None:
    """Return the triples or the kernel, if that saw what no view of a column or a pair did."""
    table = np.column_stack([each.values for each in outcome.statistics])
    clearest = outcome.statistics[pvalues.clearest(table)]
    limit = max(_CLEAR, pvalues.pvalue(clearest.values))
    plain = [each for each in outcome.statistics if each.finding not in _JOINT]
    return None if any(pvalues.pvalue(each.values) <= limit for each in plain) else clearest.finding
