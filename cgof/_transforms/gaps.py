"""Gaps between mean features, in standard errors, which a process or a null has found already."""

from cgof._arrays import HostArray
from cgof._engine.parts import Batch


def feature_gaps(batch: Batch) -> HostArray:
    """A gap has one size whatever the rows, so the factor only marks the replicates that failed."""
    return batch.data * (batch.factor / abs(batch.factor))[:, None]  # type: ignore[no-any-return]
