"""Residuals of several classes or quantities a row. Each array is `(batch, m, n)`."""

import numpy as np
from scipy.special import logit

from cgof._discrepancies.normal_scores import Scores
from cgof._engine.parts import Batch
from cgof._transforms.normal_scores import Residuals

SURE = 1e-6
"""Chances nearer than this to 0 or 1 count alike, lest a few rows carry every logarithm."""


def class_residuals(batch: Batch) -> Residuals:
    """Take 1{y = k} − p_k for each watched class k, and its log odds if they were fitted."""
    watched = batch.model.watched
    chances = batch.model.of(watched, batch.fits)
    odds = () if batch.fits is None else (logit(np.clip(chances, SURE, 1 - SURE)),)
    return Residuals(batch.factor, None, None, ((batch.data[:, None] == watched) - chances,), odds)


def pooled_residuals(batch: Batch) -> Residuals:
    """Take the scores of the members that were picked. Those of the columns share one shape."""
    pools, (size, n) = batch.model, batch.data.shape
    low, high, *moments = pools.ranks[batch.data, np.arange(n)].transpose(2, 0, 3, 1)
    ends = (end[:, : pools.values.shape[2]].reshape(size, -1) for end in (low, high))
    return Residuals(batch.factor, Scores(*ends), None, tuple(moments))
