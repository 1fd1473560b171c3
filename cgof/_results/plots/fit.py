"""What the bands of a picture ask of a fit that was tested by its normal scores."""

from collections.abc import Iterator
from typing import NamedTuple, Protocol, runtime_checkable

from cgof._arrays import HostArray


class ScoreSample(NamedTuple):
    """One data set's intervals of normal scores, and the observations in each."""

    low: HostArray
    high: HostArray
    counts: HostArray


@runtime_checkable
class ScoreFit(Protocol):
    def score_samples(self, count: int) -> Iterator[ScoreSample]:
        """Yield the data's normal scores, and then those of about `count` refitted replicates."""
