"""The test of which of two fixed models is nearer to the data."""

from collections.abc import Callable
from typing import Any, Literal

from cgof._api.entry import entry_point
from cgof._engine.options import read_alpha
from cgof._execution.arguments import check_choice
from cgof._execution.streams import read_rng
from cgof._relative.compared import compared
from cgof._results.relative import RelativeResult


@entry_point
def relative_test(
    data: Any,
    first: Any,
    second: Any,
    *,
    discrepancy: Literal["likelihood", "mmd"] | None = None,
    features: Callable[[Any], Any] | None = None,
    alpha: float = 0.05,
    rng: Any = None,
) -> RelativeResult:
    """Test which of two fixed models is nearer to held-out data.

    Parameters
    ----------
    data : array-like, shape (n,) or (n, ...)
        At least 10 independent rows, on which neither model was trained.
    first, second : model, or array-like of its draws
        With no free parameters. For families that need fitting, use `compare`.
    discrepancy : {"likelihood", "mmd"}, optional
        The mean negative log-likelihood, or the squared MMD under an IMQ kernel on standardised
        columns. The default is the likelihood where both densities are normalised, both are
        discrete or both continuous, and there are no `features`.
    features : callable, optional
        Maps a batch of rows to an ``(n, k)`` array, on which the MMD is taken.
    alpha, rng
        As for `ksd_test`.

    Returns
    -------
    result
        `better` is ``"first"``, ``"second"``, or None if the two-sided `pvalue` is above `alpha`.
        `difference` is the first model's `discrepancy` less the second's, and `interval` is its
        confidence interval at level 1 − `alpha`. It also has `warnings` and ``to_dict()``.

    Examples
    --------
    >>> import numpy as np, cgof
    >>> from scipy import stats
    >>> data = np.random.default_rng(0).standard_t(3, size=500)
    >>> cgof.relative_test(data, stats.norm(0, 1.5), stats.t(4)).better
    'second'
    """
    check_choice(discrepancy, "discrepancy", ("likelihood", "mmd", None))
    return compared(data, (first, second), discrepancy, features, read_alpha(alpha), read_rng(rng))
