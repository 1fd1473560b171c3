"""The test that makes its own choices."""

from collections.abc import Callable
from typing import Any, Literal

from cgof._api.entry import entry_point
from cgof._data.dependence import read_dependence
from cgof._data.resolution import read_rounding
from cgof._engine.options import read_resampling
from cgof._recipes.composite import composite
from cgof._results.record import Result


@entry_point
def composite_test(
    data: Any,
    model: Any = None,
    *,
    serial: bool = False,
    groups: Any = None,
    covariates: Any = None,
    features: Callable[[Any], Any] | None = None,
    frequencies: Any = None,
    resolution: Any = "auto",
    rounding: Literal["nearest", "down", "up", "difference"] = "nearest",
    n_resamples: int | Literal["auto"] = 999,
    alpha: float = 0.05,
    rng: Any = None,
    nan_policy: Literal["raise", "omit", "propagate"] = "raise",
    workers: Any = 1,
    progress: bool | Literal["auto"] = "auto",
) -> Result:
    """Test whether any member of a family fits, with every choice made for you.

    One column is turned into normal scores, Φ⁻¹(F(x)), wherever the model has a CDF or a density.
    Such data may be counts, or be rounded, binned or censored, and replicates are recorded alike.

    The test fits by maximum likelihood, else by score matching, and a simulator by matching the
    data. An unnormalised density of several variables is drawn from, and fitted, with Markov
    chains. It looks at the misfit in several ways that suit the model, such as the KSD or the MMD
    at a few lengthscales, the tails, or a series' lags, and combines those views into one p-value.
    It takes the parametric bootstrap unless that is impossible or too costly. The choices depend on
    the size of the problem and the parts of the model, never on a clock, and the result reports
    them.

    Parameters
    ----------
    data : array-like of shape (n,) or (n, d), Intervals, pandas intervals, or CensoredData
        The observations, which must be independent unless `serial` or `groups` says otherwise.
        Their library, device and float type are those of the result.
        With no `model`, a fitted result of statsmodels or arch: see `models.from_statsmodels`.
    model : Model, Process, scipy.stats family, trained distribution or scikit-learn density
        The family to test. For a `models.Regression`, `data` is the response. An object with
        ``log_prob``, or a frozen one, is not fitted again: test it on held-out rows. The same
        holds for predictions: a family with a value for each row, or a batch of distributions.
    serial : bool, default False
        Whether the rows are in order, and each may depend on those before, as in a time series or
        a Markov chain. The model is still of one row: a family of one variable, a regression, or
        a density with a score. The fit, its likelihood and its AIC are those of independent rows.
    groups : array-like of shape (n,), optional
        A label for each row. Rows that share one may depend on each other, and need not be
        adjacent. With `serial`, each group is a series, as each of several chains is.
    covariates : frame or array, optional
        More columns along which to look for a misfit, with a row for each observation.
    features : callable, optional
        Turns a batch of rows into an ``(n, k)`` array, so that rows may be images, graphs or
        strings. The batch is an array of any shape or a list of any objects, and the model's
        ``sample`` returns the like. Its ``estimate`` sees the raw rows. With no `features`, rows of
        any shape are flattened.
    frequencies : array-like of whole numbers, shape (n,), optional
        How often each row occurred. The result is that of the repeated rows. For one column the
        cost follows the rows, and not their sum. Several columns, a simulator, and a model that
        differs by row take at most two million observations.
    resolution : "auto", float or sequence of floats, default "auto"
        The step to which the values were rounded, or one for each column; 0 means exact. By
        default it is found from values that tie, as are significant figures, heaps at round numbers
        and a second rounding, and `Result.recording` says what was found. A step that is wider than
        the values' own merges them into cells of that width.
    rounding : {"nearest", "down", "up", "difference"}, default "nearest"
        Which way they were rounded. Ages, for one, are rounded down. With "difference", each value
        is one reading less another, both rounded to the step, as a delay is between two dates.
    n_resamples, alpha, rng, nan_policy, workers, progress
        As for `ksd_test`.

    Returns
    -------
    Result
        Print it to see the size of the misfit, its cause and what to try next.

    Examples
    --------
    >>> import numpy as np, cgof
    >>> data = np.random.default_rng(0).uniform(size=100)
    >>> cgof.composite_test(data, cgof.models.Normal(), rng=0).reject
    True
    """
    resampling = read_resampling(n_resamples, alpha, workers, progress)
    recorded = read_rounding(resolution, rounding)
    options = {"frequencies": frequencies, "nan_policy": nan_policy, "rng": rng}
    options |= {"dependence": read_dependence(data, serial, groups), "covariates": covariates}
    return composite(data, model, recorded, resampling, features=features, **options)
