"""The test of whether two samples share a distribution."""

from collections.abc import Callable
from typing import Any, Literal

from cgof._api.entry import entry_point
from cgof._data.two_samples import read_two_samples
from cgof._engine.options import read_resampling
from cgof._execution.streams import read_rng
from cgof._recipes.two_samples import compare_samples
from cgof._results.record import Result


@entry_point
def two_sample_test(
    x: Any,
    y: Any,
    *,
    features: Callable[[Any], Any] | None = None,
    n_resamples: int | Literal["auto"] = 999,
    alpha: float = 0.05,
    rng: Any = None,
    nan_policy: Literal["raise", "omit", "propagate"] = "raise",
    workers: Any = 1,
    progress: bool | Literal["auto"] = "auto",
) -> Result:
    """Test whether two samples were drawn from one distribution.

    It looks at each column, at pairs and triples of them, and through Gaussian kernels at several
    lengthscales, and combines those views into one p-value. The replicates are permutations, so the
    level holds at any two sizes. Time grows linearly with the rows.

    Parameters
    ----------
    x, y : array-like of shapes (n, ...) and (m, ...), or lists of any objects
        Independent rows, which are not paired. Named columns are matched by name. Where one sample
        is over nine times the other, only so many of its rows are used, or 1,024, chosen at random.
    features : callable, optional
        Turns a batch of rows into an ``(n, k)`` array. It must not have been trained to tell these
        very rows apart. With none, rows of any shape are flattened.
    n_resamples, alpha, rng, nan_policy, workers, progress
        As for `ksd_test`.

    Returns
    -------
    Result
        Print it to see what differs. Its `witness` is positive where `y` has more mass than `x`.

    Examples
    --------
    >>> import numpy as np, cgof
    >>> rng = np.random.default_rng(0)
    >>> x, y = rng.normal(size=(200, 3)), rng.laplace(size=(300, 3))
    >>> cgof.two_sample_test(x, y, rng=0).reject
    True
    """
    resampling = read_resampling(n_resamples, alpha, workers, progress)
    samples = read_two_samples(x, y, features, nan_policy)
    return compare_samples(*samples, resampling, read_rng(rng))
