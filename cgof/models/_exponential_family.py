"""A user's exponential family, whose minimum-KSD estimate has a closed form."""

from collections.abc import Callable
from typing import Any

import numpy as np

from cgof._arrays import Array, HostArray, Params, namespace
from cgof._backend import to_host
from cgof.models._family import Family
from cgof.models._model import Model
from cgof.models._user.natural import NaturalFamily, Statistics
from cgof.models._user.part import ShapeError, with_shape


class ExponentialFamily(Model):
    """The densities proportional to ``exp(theta · sufficient_statistic(x) + log_base(x))``.

    The score is linear in the one parameter, the vector ``"theta"``, so the KSD is minimised in
    closed form. The functions may be written in NumPy, JAX or PyTorch, and get `x` in the shape
    that the data came in.

    Parameters
    ----------
    sufficient_statistic : callable
        ``sufficient_statistic(x)`` returns shape ``(n, p)``, or ``(n,)`` for one statistic.
    log_base : callable, optional
        ``log_base(x)`` returns shape ``(n,)``. The default is zero.
    support : tuple, optional
        ``(low, high)`` for the observations, with None for an open end.
    sample : callable, optional
        ``sample(params, rng, n)``, which the parametric bootstrap needs in several dimensions.

    Examples
    --------
    >>> import numpy as np
    >>> import cgof
    >>> model = cgof.ExponentialFamily(lambda x: np.stack([x, x**2], axis=1))
    >>> model.density({"theta": [0.0, -0.5]}, [0.0]).round(4)
    array([0.3989])
    """

    def __init__(
        self,
        sufficient_statistic: Callable[[Array], Array],
        log_base: Callable[[Array], Array] | None = None,
        *,
        support: tuple[Any, Any] | None = None,
        sample: Callable[..., Array] | None = None,
    ) -> None:
        if not callable(sufficient_statistic):
            raise TypeError("sufficient_statistic must be a function of x that returns (n, p).")
        if log_base is not None and not callable(log_base):
            raise TypeError("log_base must be a function of x that returns (n,), or None.")
        self.sufficient_statistic, self.log_base = sufficient_statistic, log_base
        super().__init__(
            init=self._match_scores, log_density=self._log_density, support=support, sample=sample
        )

    def _bind(
        self, values: HostArray, *, one_axis: bool, like: Array, rng: np.random.Generator
    ) -> Family:
        return NaturalFamily(self, values, one_axis=one_axis, like=like)

    def _complete(self, params: Any) -> Params:
        values = super()._complete(params)
        if list(values) != ["theta"] or values["theta"].ndim > 1:
            raise ValueError(f"params must be {{'theta': vector}}, not {params!r:.80}.")
        return {"theta": np.atleast_1d(values["theta"])}

    def _match_scores(self, data: Array) -> Params:
        values = np.asarray(to_host(data), dtype=float)
        x = values.reshape(len(values), -1)
        statistics = Statistics(self, x, one_axis=values.ndim == 1, like=np.zeros(0))
        return {"theta": statistics.match_scores(x[None])[0]}

    def _log_density(self, params: Params, x: Array) -> Array:
        n, theta = x.shape[0], params["theta"]
        terms = with_shape(self.sufficient_statistic(x), n, None, lambda: "sufficient_statistic")
        if terms.shape[1] != theta.shape[0]:
            raise ShapeError(
                f"theta has {theta.shape[0]} elements, but sufficient_statistic returned "
                f"{terms.shape[1]} columns."
            )
        logs = namespace(terms).sum(terms * theta, axis=1)
        if self.log_base is None:
            return logs
        return logs + with_shape(self.log_base(x), n, 1, lambda: "log_base")[:, 0]
