"""A user's exponential family, whose minimum-KSD estimate has a closed form."""

from collections.abc import Callable
from typing import Any

import numpy as np

from cgof._arrays import Array, Params, namespace
from cgof._arrays.backend import to_host
from cgof._arrays.linear import solve_gram
from cgof._arrays.summaries import median, robust_spread
from cgof._arrays.transfer import empty_like, float_like
from cgof.models._derived import Stencil, statistic_slopes, with_derived_parts
from cgof.models._model import Model
from cgof.models._prepare import functions
from cgof.models._prepare.calls import ShapeError, with_shape

_MATCHED_ROWS = 1000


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
    support : tuple, "sphere" or "simplex", optional
        As for `Model`.
    sample : callable, optional
        ``sample(params, rng, n)``, which is faster than the MCMC that stands in for it.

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
        support: tuple[Any, Any] | str | None = None,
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

    def _statistics(self, origin: Params, x: Array) -> Array:
        return self.sufficient_statistic(x)

    def _from_natural(self, origin: Params, delta: Array) -> Params:
        return {"theta": origin["theta"] + delta}

    def _complete(self, params: Any) -> Params:
        values = super()._complete(params)
        if list(values) != ["theta"] or values["theta"].ndim > 1:
            raise ValueError(f"params must be {{'theta': vector}}, not {params!r:.80}.")
        return {"theta": np.atleast_1d(values["theta"])}

    @np.errstate(all="ignore")
    def _match_scores(self, data: Array) -> Params:
        """Minimise Hyvärinen's objective, the mean of ‖s‖²/2 + div s, which is quadratic in θ."""
        values = to_host(data).astype(float)
        x = self._support.clip(values.reshape(len(values), -1)[:: -(-len(values) // _MATCHED_ROWS)])
        bare = Model(init={}, support=self.support, log_density=self._log_base)
        bare._statistics = self._statistics
        rows = x[: functions.TRIAL_ROWS]
        trial = functions.Trial({}, rows, values.ndim == 1, empty_like(float_like(data)))
        parts = functions.point_parts(bare, trial)
        functions.check_point_parts(bare, {"_statistics": parts["_statistics"]}, trial, x)
        bare = functions.with_parts(bare, parts, np.zeros(0))
        stencil = Stencil.of(x, bare, max(bare._precision, np.finfo(float).eps))
        bare, z = with_derived_parts(bare, stencil, x.shape[1]), self._support.to_real_line(x)

        def slopes(z: Array) -> Array:
            return statistic_slopes(bare, {}, self._support.from_real_line(z)[None])[0]

        here, offsets = slopes(z), self._support.score_on_real_line(x, bare.score({}, x[None])[0])
        linear = np.einsum("pnd,nd->p", here, offsets)
        for axis, shift in enumerate(
            np.diag(10 * stencil.step * robust_spread(z - median(z, -2), -2)[0])
        ):
            linear += (slopes(z + shift) - slopes(z - shift))[..., axis].sum(1) / (2 * shift[axis])
        columns = here.reshape(len(here), -1)
        theta = -solve_gram(columns @ columns.T, linear[None], damping=1e-12)[0]
        return {"theta": np.nan_to_num(theta, posinf=0.0, neginf=0.0)}

    def _log_base(self, params: Params, x: Array) -> Array:
        return np.zeros(x.shape[0]) if self.log_base is None else self.log_base(x)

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
