"""The user's own model of a whole data set."""

from collections.abc import Callable
from dataclasses import dataclass
from typing import Any

import numpy as np

from cgof._data.alignment import RowInput
from cgof.models._adapters import comes_from

FAR_BETTER = 1.0
"""A rise in the log likelihood that makes a fit another one: about 1.4 standard errors."""


class SeriesModel:
    """A model of all rows at once. Only `composite_test` and `compare` take one."""

    name: str
    _row_inputs: tuple[RowInput, ...] = ()


@dataclass(eq=False)
class FittedSeries(SeriesModel):
    """Another library's result: its model in cgof's terms, and the data that it was fitted to."""

    model: SeriesModel
    data: Any
    facts: dict[str, Any]
    """Fields of `SeriesProcess` that the model cannot give."""

    def __post_init__(self) -> None:
        self.name = self.model.name


def is_of_a_series(value: Any) -> bool:
    packages = "statsmodels.tsa", "arch.univariate"
    return isinstance(value, SeriesModel) or any(comes_from(value, each) for each in packages)


def refusal(result: Any, reason: str) -> ValueError:
    return ValueError(
        f"This {type(result.model).__name__} fit cannot be read exactly: {reason}. Any model that "
        "can be simulated and fitted can be tested as a cgof.Process."
    )


def better_fit_warnings(gain: float) -> tuple[str, ...]:
    return (
        f"cgof's fit has a log likelihood {gain:.3g} above that at statsmodels' estimate, and the "
        "verdict is on cgof's fit, in params. statsmodels may have stopped early, or used another "
        "method or another start for the series.",
    ) * bool(gain > FAR_BETTER)


class Process(SeriesModel):
    """Any model of a whole data set, whose rows are in order and may depend on each other.

    `composite_test` draws data sets from the fit, and fits each as it fitted the data. It looks at
    the residuals for correlation, volatility, a bend, a drift, and a wrong shape.

    Parameters
    ----------
    sample : callable
        ``sample(params, rng, n)`` draws one data set, shaped like the data. It must take its
        randomness from `rng`, which is a `numpy.random.Generator` in every array library.
    estimate : callable, optional
        ``estimate(data)`` fits one data set, and returns the `params` that the other two take,
        usually a dict. It gets data of the type that `sample` returns. If it raises on a replicate,
        that one counts as failed. Without it the model is fixed, and `params` is ``{}``.
    residuals : callable, optional
        ``residuals(params, data)`` gives a series, on any scale, that is near independent noise if
        the model is right. It may lack some first rows. Any choice keeps the level, and the normal
        scores of one-step predictions give most power. By default the data itself is looked at.
    name : str, optional
        What results call the model.

    Examples
    --------
    >>> import numpy as np, cgof
    >>> walk = cgof.Process(
    ...     sample=lambda params, rng, n: rng.normal(0, params["step"], n).cumsum(),
    ...     estimate=lambda x: {"step": np.diff(x).std()},
    ...     residuals=lambda params, x: np.diff(x),
    ... )
    >>> noise = np.random.default_rng(0).normal(size=100)
    >>> cgof.composite_test(noise, walk, n_resamples=99, rng=0).reject
    True
    """

    def __init__(
        self,
        *,
        sample: Callable[[Any, np.random.Generator, int], Any],
        estimate: Callable[[Any], Any] | None = None,
        residuals: Callable[[Any, Any], Any] | None = None,
        name: str | None = None,
    ) -> None:
        given = {"sample(params, rng, n)": sample, "estimate(data)": estimate}
        for index, (call, each) in enumerate(
            {**given, "residuals(params, data)": residuals}.items()
        ):
            if not callable(each) and (each is not None or not index):
                raise TypeError(f"Process needs a function {call}, not {each!r:.80}.")
        self.sample, self.estimate, self.residuals = sample, estimate, residuals
        self.name = "Process" if name is None else str(name)

    def __repr__(self) -> str:
        return f"Process(name={self.name!r})"
