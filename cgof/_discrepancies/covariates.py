"""Do the normal scores depend on the covariates?

Under the model z is standard normal in every row, so r = mean_i h(z_i)·ψ(c_i) is zero on average
for any feature ψ of the covariates. With h = z it sees the mean, and with h = z² − 1 the spread.
For a row that is known only as an interval, h is its mean over the interval.
"""

from cgof._arrays import Array, epsilon, namespace

FITTED_FEATURES = 3

_REMOVED = 1e-4
"""A correlation has variance near 1. Below this, only the fit's tolerance is left of it."""


def correlations(h: Array, features: Array) -> Array:
    """Return √n·r as `(batch, k)`, for `h` `(batch, n)` and fixed features `(n, k)`.

    It is relative to the size of h, so that too wide a spread does not pass for a trend.
    """
    return (h @ features) / _norm(h)


def fitted_correlations(h: Array, predictor: Array) -> Array:
    """Return the same for a line, a parabola and a cubic in each data set's own predictor."""
    xp = namespace(h)
    centred = predictor - xp.mean(predictor, axis=-1, keepdims=True)
    # A predictor that is constant but for rounding has no features.
    rounding = 100 * epsilon(h) * _norm(predictor)
    size = _norm(centred)
    u = centred * xp.where(size > rounding, h.shape[-1] ** 0.5 / size, xp.zeros_like(size))
    square = u * u
    hermite = [u, (square - xp.mean(square, axis=-1, keepdims=True)) / 2**0.5]
    hermite.append(u * (square - 3) / 6**0.5)
    return xp.stack([xp.vecdot(h, feature) for feature in hermite], axis=-1) / _norm(h)


def evidence(table: Array, priors: Array) -> Array:
    """Return the log Bayes factor of each kind of misfit, for each data set.

    `table` `(data sets, k)` holds the correlations of the data and of all replicates. A row of
    `priors` `(misfits, k)` is the variance that one kind of misfit would add to each: these are
    the eigenvalues of a kernel on the covariates, and the evidence is that kernel's statistic,
    shifted so that kernels can be compared.

    The fit shrinks each correlation by an amount that depends on the model, and removes some
    altogether. So each data set is standardised by all the others. That treats the data as one
    more replicate, and keeps its rank a valid p-value.
    """
    xp = namespace(table)
    rows = table.shape[0]
    squares = (table - xp.mean(table, axis=0)) ** 2
    pooled = xp.mean(squares, axis=0)
    # Leaving one data set out moves the mean away from it, and takes its part of the variance.
    squares = squares * rows / max(rows - 1, 1)
    variance = xp.clip((rows * pooled - squares) / max(rows - 2, 1), min=_REMOVED)
    t_squared = squares / variance
    share = xp.where(pooled > _REMOVED, xp.clip(pooled, max=1.0), xp.zeros_like(pooled))
    signal = priors * share
    return (t_squared @ (signal / (1 + signal)).mT - xp.sum(xp.log1p(signal), axis=-1)) / 2


def _norm(h: Array) -> Array:
    xp = namespace(h)
    squared = xp.vecdot(h, h)[..., None]
    return xp.sqrt(xp.where(squared == 0, xp.ones_like(squared), squared))
