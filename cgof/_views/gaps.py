"""Views of the gaps between two sets of mean features: the data's and a model's, or two samples'.

Each is the Bayes factor of `mean_features.evidence`, for one set of features.
"""

from dataclasses import dataclass
from typing import Any

from cgof._arrays import HostArray
from cgof._discrepancies.mean_features import Aspect, KernelFeatures, evidence
from cgof._discrepancies.yardstick import Yardstick
from cgof._engine.parts import Statistic, View
from cgof.kernels import Gaussian

# Set beforehand, and near even: no one kind of fault in a simulator is known to be the commonest.
_WEIGHTS = {Aspect.COLUMNS: 0.15, Aspect.SHAPE: 0.2, Aspect.PAIRS: 0.12, Aspect.NEIGHBOURS: 0.1}
_WEIGHTS |= {Aspect.TRIPLES: 0.15, Aspect.KERNEL: 0.28}


@dataclass(frozen=True)
class GapView(View):
    aspect: Aspect
    span: slice
    weight: float
    kernel: Any

    def measure(self, gaps: HostArray) -> HostArray:
        return evidence(gaps[:, self.span])[:, None]

    def read(self, table: HostArray) -> list[Statistic]:
        return [Statistic(self.aspect.value, self.weight, table[:, 0], self.kernel, self.aspect)]


def gap_views(yardstick: Yardstick) -> tuple[GapView, ...]:
    """The rungs of the kernel's ladder share one weight."""
    return tuple(
        GapView(
            aspect,
            span,
            _WEIGHTS[aspect] / yardstick.aspects.count(aspect),
            Gaussian(features.lengthscale) if isinstance(features, KernelFeatures) else None,
        )
        for aspect, features, span in zip(
            yardstick.aspects, yardstick.sets, yardstick.spans, strict=True
        )
    )
