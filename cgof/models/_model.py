"""A family of distributions, made of the user's own functions."""

import operator
from collections.abc import Callable, Mapping
from typing import Any

import array_api_compat
import numpy as np

from cgof._arrays import Array, HostArray, Params, like, namespace
from cgof._backend import to_host
from cgof.models import _arguments as arguments
from cgof.models._coordinates import Coordinates
from cgof.models._family import Family, Requirements
from cgof.models._support import Support
from cgof.models._user import member
from cgof.models._user.family import UserFamily


class Model:
    """A parametric family, defined by a density, a score or a simulator.

    Write each function for one set of parameters, in NumPy, JAX or PyTorch. `params` is a dict
    of floating-point arrays, and `x` has the shape that the data came in, ``(n,)`` or ``(n, d)``.
    The KSD needs `log_density` or `score`. The MMD and the parametric bootstrap need `simulate`
    or `sample`, except in one dimension, where a density is enough.

    Parameters
    ----------
    init : dict or callable
        Starting values by name, or a function ``data -> dict``. Each is a number or an array.
    bounds : dict, optional
        For each bounded parameter, ``(low, high)`` with None for an open end,
        ``"positive_definite"`` or ``"simplex"``.
    support : tuple, optional
        ``(low, high)`` for the observations. An end is None, a number, or one for each column.
        It must not depend on the parameters.
    log_density : callable, optional
        ``log_density(params, x)`` returns shape ``(n,)``, up to a constant.
    score : callable, optional
        ``score(params, x)`` returns the gradient of the log density in `x`, shaped like `x`.
    simulate : callable, optional
        ``simulate(params, noise)`` returns observations, and draws no random numbers.
    noise : callable, optional
        ``noise(rng, n)`` returns the input of `simulate`: a NumPy array of `n` rows.
    sample : callable, optional
        ``sample(params, rng, n)`` returns `n` observations. It gets NumPy values and a
        `numpy.random.Generator`, from which it must take all of its randomness.
    normalized : bool, default False
        Whether `log_density` includes its constant, which permits ``estimator="mle"``.
    discrete : bool, default False
        Whether the observations are integers.
    estimate : callable, optional
        ``estimate(data)`` returns a dict: the family's own estimator.
    kernel_mean : callable, optional
        ``kernel_mean(params, x, kernel)`` returns the pair of E k(x, Y), of shape ``(n,)``, and
        the number E k(Y, Y'), for independent draws Y and Y' from the model. It returns None
        for a kernel that it does not know.
    fixed : dict, optional
        Parameters that are held at the given values.
    start_ranges : dict, optional
        ``{name: (low, high)}``, the ranges from which restarts of a fit are drawn.
    name : str, optional
        What results and messages call the model.

    Examples
    --------
    >>> import cgof
    >>> model = cgof.Model(
    ...     init={"loc": 0.0, "scale": 1.0},
    ...     bounds={"scale": (0, None)},
    ...     log_density=lambda params, x: -(((x - params["loc"]) / params["scale"]) ** 4),
    ...     name="Quartic",
    ... )
    >>> model.sample({"loc": 0.0, "scale": 2.0}, rng=0, n=100).shape
    (100,)
    """

    _secant_step: float | None = None
    """Set by a subclass whose simulator is too rough for derivatives: a width in `theta`."""

    def __init__(
        self,
        *,
        init: Mapping[str, Any] | Callable[[Any], Params],
        bounds: Mapping[str, Any] | None = None,
        support: tuple[Any, Any] | None = None,
        log_density: Callable[..., Array] | None = None,
        score: Callable[..., Array] | None = None,
        simulate: Callable[..., Array] | None = None,
        noise: Callable[..., HostArray] | None = None,
        sample: Callable[..., Array] | None = None,
        normalized: bool = False,
        discrete: bool = False,
        estimate: Callable[[Any], Params] | None = None,
        kernel_mean: Callable[..., Any] | None = None,
        fixed: Mapping[str, Any] | None = None,
        start_ranges: Mapping[str, Any] | None = None,
        name: str | None = None,
    ) -> None:
        self.log_density, self.score = log_density, score
        self.simulate, self.noise, self._sample = simulate, noise, sample
        self.estimate, self.kernel_mean = estimate, kernel_mean
        arguments.check_parts(self._parts(), normalized=normalized, discrete=discrete)
        self.normalized, self.discrete = bool(normalized), bool(discrete)
        if name is not None and not isinstance(name, str):
            raise TypeError(f"name must be a string, not {name!r}.")
        self.name = name or type(self).__name__
        self.support = support
        self._support = Support() if support is None else arguments.interval(support, "support")
        self.bounds = arguments.named({} if bounds is None else bounds, "bounds")
        arguments.check_bounds(self.bounds)
        self.start_ranges = arguments.named(
            {} if start_ranges is None else start_ranges, "start_ranges"
        )
        arguments.check_start_ranges(self.start_ranges)
        self.fixed = arguments.named({} if fixed is None else fixed, "fixed")
        arguments.check_within(arguments.numbers(self.fixed, "fixed"), self.bounds, "fixed")
        self.init = init if callable(init) else arguments.numbers(init, "init")
        if not callable(self.init):
            self._free(self.init)

    def __repr__(self) -> str:
        parts = [part for part, function in self._parts().items() if function is not None]
        items = [f"parts={parts}"]
        if not callable(self.init):
            items.insert(0, f"free={[name for name in self.init if name not in self.fixed]}")
        if self.fixed:
            items.append(arguments.describe(self.fixed))
        return f"{self.name}({', '.join(items)})"

    def sample(self, params: Mapping[str, Any], rng: Any, n: int) -> Array:
        """Draw observations from one member of the family.

        Parameters
        ----------
        params : dict
            Values of the parameters, such as ``result.params``. Fixed ones may be left out.
        rng : int, numpy.random.Generator or None
            A seed or a generator.
        n : int
            The number of observations.

        Returns
        -------
        array
            Shape ``(n,)`` in one dimension, else ``(n, d)``, in the array library of `params`.
        """
        if isinstance(n, bool) or not hasattr(n, "__index__") or operator.index(n) < 1:
            raise ValueError(f"n must be a positive integer, not {n!r}: sample(params, rng, n).")
        draws = self._draw(self._complete(params), np.random.default_rng(rng), operator.index(n))
        return _like_any(draws[:, 0] if draws.shape[1:] == (1,) else draws, *params.values())

    def density(self, params: Mapping[str, Any], x: Any) -> Array:
        """Evaluate the normalised density, or the probabilities of a discrete model.

        An unnormalised density is normalised by quadrature, in one dimension only.

        Parameters
        ----------
        params : dict
            Values of the parameters, such as ``result.params``. Fixed ones may be left out.
        x : array
            Points, of shape ``(n,)`` or ``(n, d)``.

        Returns
        -------
        array
            Shape ``(n,)``, in the array library of `x`. It is zero outside the support.
        """
        points = np.array(to_host(x), dtype=float)
        if points.ndim > 2:
            raise ValueError(f"x must have shape (n,) or (n, d), not {points.shape}.")
        columns = points if points.ndim == 2 else points.reshape(-1, 1)
        values = self._density(self._complete(params), columns)
        return _like_any(values.reshape(points.shape[:1]), x)

    def _requirements(self, d: int) -> Requirements:
        """Say what data of `d` columns must be like."""
        ends = self._support
        # A density is taken to the real line, where an end of the support is infinitely far.
        has_density = self.log_density is not None or self.score is not None
        return Requirements(
            dimension=ends.low.size if ends.low.size > 1 else None,
            support=(ends.low[()], ends.high[()]) if ends.bounded else None,
            closed=self.discrete or not has_density,
            integers=self.discrete,
            spread=not self.discrete,
        )

    def _bind(
        self, values: HostArray, *, one_axis: bool, like: Array, rng: np.random.Generator
    ) -> Family:
        """Bind to `(n, d)` host data, which came as `(n,)` if `one_axis`, and typed as `like`."""
        return UserFamily(self, values, one_axis=one_axis, like=like)

    def _draw(self, params: Params, rng: np.random.Generator, n: int) -> HostArray:
        """Draw `(n, d)` observations, given all the parameters on the host."""
        return member.draw(self, params, rng, n)

    def _density(self, params: Params, x: HostArray) -> HostArray:
        """Evaluate the density at `(n, d)` host points, given all the parameters on the host."""
        return member.density(self, params, x)

    def _parts(self) -> dict[str, Any]:
        stored = {part: "_sample" if part == "sample" else part for part in arguments.SIGNATURES}
        return {part: getattr(self, attribute) for part, attribute in stored.items()}

    def _free(self, start: Params) -> Params:
        """Check starting values against the other arguments, and leave out the fixed ones."""
        arguments.check_names(
            start | self.fixed, bounds=self.bounds, start_ranges=self.start_ranges
        )
        free = {name: value for name, value in start.items() if name not in self.fixed}
        arguments.check_within(free, self.bounds, "init")
        return free

    def _complete(self, params: Mapping[str, Any]) -> Params:
        """Check a user's parameters, and return them with the fixed ones as host arrays."""
        given = arguments.numbers(params, "params")
        values = arguments.numbers(self.fixed, "fixed") | given
        if callable(self.init):
            needed = {name: np.shape(values.get(name, 0.0)) for name in self.bounds}
            arguments.matching(values, needed, "params")
        else:
            arguments.check_names(self.init | self.fixed, params=given)
            values |= arguments.matching(
                values, Coordinates.of(self._free(self.init)).shapes, "params"
            )
        arguments.check_within(values, self.bounds, "params")
        return values


def _like_any(values: HostArray, *candidates: Any) -> Array:
    """Return host values in the library of the first candidate that is an array."""
    for candidate in filter(array_api_compat.is_array_api_obj, candidates):
        xp = namespace(candidate)
        if xp.isdtype(candidate.dtype, "real floating") and xp.finfo(candidate.dtype).bits >= 32:
            return like(values, candidate)
        return like(values, xp.asarray(0.0, device=array_api_compat.device(candidate)))
    return values
