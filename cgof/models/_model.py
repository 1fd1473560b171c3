"""The one record of a model: its pure functions, its bounds and its support."""

import operator
from collections.abc import Callable, Mapping
from dataclasses import dataclass
from typing import Any

import numpy as np

from cgof._arrays import Array, HostArray, Params, like
from cgof._arrays.backend import to_host
from cgof._arrays.transfer import convert, float_like
from cgof.models import _arguments as arguments
from cgof.models._parameters import Coordinates
from cgof.models._prepare import members
from cgof.models._subclasses import without_users_methods
from cgof.models._support import Support


@dataclass(frozen=True)
class Requirements:
    """What data must be like before a model can be fitted to it."""

    dimension: int | None = None
    min_rows: int = 2
    support: tuple[Any, Any] | None = None
    closed: bool = False
    """Whether the ends of the support can occur."""
    possible: tuple[float, ...] = ()
    """The ends that can occur although the support is not closed."""
    integers: bool = False
    spread: bool = True
    """Whether a constant column is an error."""
    full_rank: bool = False
    size: int = 0
    """The number of free parameters, for a family in which it can be huge."""
    work: float = 0.0
    """The operations that its own fit spends on each row, where they can be many."""


class Model:
    """A parametric family, defined by a density, a score or a simulator.

    Write each function for one set of parameters, in NumPy, JAX or PyTorch. `params` is a dict
    of floating-point arrays, and `x` has the shape that the data came in, ``(n,)`` or ``(n, d)``.
    The KSD needs `log_density` or `score`. The MMD and the parametric bootstrap need `simulate`
    or `sample`, except in one dimension, where a density is enough. A subclass passes its
    parts to this constructor too: a method is not taken for a part because of its name.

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
    log_cdf, log_sf : callable, optional
        ``log_cdf(params, x)`` returns log P(X ≤ x), of shape ``(n,)``, and `log_sf` returns
        log P(X > x), for one variable. Either gives the other, less accurately in one tail.
        Without them, both come from the density or the score by quadrature.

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

    # A part that is not passed is a built-in family's method of that name, or else None.
    init: Any = None
    log_density: Any = None
    score: Any = None
    log_cdf: Any = None
    log_sf: Any = None
    simulate: Any = None
    noise: Any = None
    estimate: Any = None
    kernel_mean: Any = None
    _sample: Any = None
    _draw: Any = None
    """``_draw(params, rng, shape)``: independent draws by NumPy, faster than `simulate`."""
    _statistics: Any = None
    """``_statistics(origin, x)``: an exponential family's sufficient statistics, `(..., n, p)`.

    The log density is that of the member `origin`, plus δ·statistics for natural parameters δ.
    """
    _from_natural: Any = None
    """``_from_natural(origin, delta)``: the parameters, which are NaN if there is no member."""
    _kernel_product: Any = None
    """``_kernel_product(params, others, kernel)``: the inner product of two kernel means."""

    _wrapped: Any = None
    """The model that this one is made of, if any. It is prepared first: see `_around`."""
    _own_names: tuple[str, ...] = ()
    """The parameters that it adds to those of `_wrapped`."""
    _by_row: tuple[str, ...] = ()
    """The fixed parameters that hold one value for each row, so that rows are not alike."""
    _mapped: Any = None
    """``_mapped(params, centre, matrix)``: the member that describes ``matrix @ (x - centre)``."""

    _moving_ends = (False, False)
    """Whether a free parameter moves each end of the support."""
    _atoms: tuple[float, ...] = ()
    """The values to which a model that is otherwise continuous gives a probability."""
    _normal_score: Any = None
    """``_normal_score(params, x)``: a formula for Φ⁻¹(F(x)), which saves the way through F."""
    _smooth_density = True
    """False for a density with kinks or jumps, from which no score may be derived."""
    _unseen_by_scores: tuple[str, ...] = ()
    """The parameters that the KSD cannot estimate, which stay where `init` puts them."""
    _flexible = False
    """Whether an ill-conditioned fit is usual, and gets a ridge with no warning."""
    _secant_width: float | None = None
    """The width of differences in θ, for a simulator that is known to jump."""
    _precision = 0.0
    """The rounding error of the model's functions, where it is not that of their arguments."""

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
        log_cdf: Callable[..., Array] | None = None,
        log_sf: Callable[..., Array] | None = None,
    ) -> None:
        given = {"log_density": log_density, "score": score, "simulate": simulate, "noise": noise}
        given |= {"_sample": sample, "estimate": estimate, "kernel_mean": kernel_mean}
        given |= {"log_cdf": log_cdf, "log_sf": log_sf}
        vars(self).update({name: part for name, part in given.items() if part is not None})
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
        if not callable(init):
            self.init = arguments.numbers(init, "init")
            self._free(self.init)
        elif init != self.init:
            self.init = init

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
        answer, generator = float_like(*params.values()), np.random.default_rng(rng)
        model = without_users_methods(self)
        draws = members.draw(model, self._complete(params), generator, operator.index(n), answer)
        return convert(draws[:, 0] if draws.shape[1] == 1 else draws, answer)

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
        values = members.density(
            without_users_methods(self),
            self._complete(params),
            columns,
            float_like(x, *params.values()),
        )
        return like(values.reshape(points.shape[:1]), float_like(x))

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

    def _dimension(self, params: Params) -> int | None:
        """Return the number of columns that some of the parameters imply, if they do."""
        return None

    def _for_data(self, x: HostArray) -> "Model":
        """Return this model, or a copy that is set up for `(n, d)` data."""
        return self

    def _data_for_wrapped(self, x: Array) -> Array:
        """Return the `(..., n, d)` data on which `_wrapped` is tried and started."""
        return x

    def _around(self, wrapped: "Model", start: Params) -> "Model":
        """Return a copy whose `_wrapped` has every part, batched, and starts at `start`."""
        raise NotImplementedError

    def _units(self, start: Params) -> Params | None:
        """Return the natural unit of each location parameter, or None if θ has no known units."""
        return None

    def _limits(self, start: Params, n: int) -> Params:
        """Return `{name: (low, high)}`, the range in which a fit to `n` rows looks."""
        return {}

    def _in_order(self, params: Params) -> Params:
        """Arrange one member's parameters as they are reported."""
        return params

    def _held(self) -> dict[str, HostArray]:
        return arguments.numbers(self.fixed, "fixed")

    def _parts(self) -> dict[str, Any]:
        stored = {part: "_sample" if part == "sample" else part for part in arguments.SIGNATURES}
        model = without_users_methods(self)
        return {part: getattr(model, attribute) for part, attribute in stored.items()}

    def _free(self, start: Params) -> Params:
        """Check starting values against the other arguments, and leave out the fixed ones."""
        start = arguments.numbers(start, "init")  # `init` may have been assigned since.
        arguments.check_names(
            start | self.fixed, bounds=self.bounds, start_ranges=self.start_ranges
        )
        free = {name: value for name, value in start.items() if name not in self.fixed}
        arguments.check_within(free, self.bounds, "init")
        return free

    def _complete(self, params: Mapping[str, Any]) -> Params:
        """Check a user's parameters, and return them with the fixed ones as host arrays."""
        given = arguments.numbers(params, "params")
        values = self._held() | given
        if callable(self.init):
            needed = {name: np.shape(values.get(name, 0.0)) for name in self.bounds}
            arguments.matching(values, needed, "params")
        else:
            arguments.check_names(self.init | self.fixed, params=given)
            values |= arguments.matching(
                values, Coordinates.of(self._free(self.init)).layout.shapes, "params"
            )
        arguments.check_within(values, self.bounds, "params")
        return values
