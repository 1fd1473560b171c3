"""A model as the user writes it, and what they can ask of one member."""

import copy
import operator
from collections.abc import Callable, Mapping
from typing import Any

import numpy as np

from cgof._arrays import Array, HostArray, Params, like
from cgof._arrays.backend import to_host
from cgof._arrays.transfer import convert, float_like
from cgof._execution.streams import as_generator
from cgof._execution.warn import warn
from cgof.models import _arguments as arguments
from cgof.models._changes import as_it_stands, without_users_methods
from cgof.models._parameters import Coordinates
from cgof.models._parts import is_batched
from cgof.models._prepare import members
from cgof.models._record import ModelRecord
from cgof.models._spaces import SURFACES
from cgof.models._tree import is_function


class Model(ModelRecord):
    """A parametric family, defined by a density, a score or a simulator.

    Write each function for one set of parameters, in NumPy, JAX or PyTorch. `params` is a dict
    of floating-point arrays, and `x` has the shape that the data came in, ``(n,)`` or ``(n, d)``.
    The KSD needs `log_density` or `score`. The MMD and the parametric bootstrap need
    `log_density`, `simulate` or `sample`; in one dimension a score will do. A subclass passes its
    parts to this constructor too: a method is not taken for a part because of its name.

    Parameters
    ----------
    init : dict, tree or callable
        Starting values by name, each a number or an array, or a function of the data that returns
        them. It may also be a tree: nested dicts, lists and tuples, any JAX pytree, or a
        `torch.nn.Module`. `params` is then a tree like it, in your functions and in the result.
        In a module only the trainable float arrays are fitted. `bounds`, `fixed` and
        `start_ranges` name a leaf or a branch by its path, such as ``"layers.0.weight"``.
    bounds : dict, optional
        For each bounded parameter, ``(low, high)`` with None for an open end,
        ``"positive_definite"``, ``"simplex"``, or ``"sphere"`` for a vector of length 1.
    support : tuple, "sphere" or "simplex", optional
        ``(low, high)`` for the observations. An end is None, a number, or one for each column.
        It must not depend on the parameters. "sphere" is for rows of length 1, and "simplex" for
        rows of positive shares that sum to 1. `log_density` is then with respect to the uniform
        measure on that surface, and `score` is its gradient in all the columns.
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
        Without them, both come from the density or the score by quadrature. One of them alone
        defines a model too.
    values : sequence of numbers, optional
        The values that every column can take, such as ``[-1, 1]``. The model is then discrete.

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

    def __init__(
        self,
        *,
        init: Any,
        bounds: Mapping[str, Any] | None = None,
        support: tuple[Any, Any] | str | None = None,
        log_density: Callable[..., Array] | None = None,
        score: Callable[..., Array] | None = None,
        simulate: Callable[..., Array] | None = None,
        noise: Callable[..., HostArray] | None = None,
        sample: Callable[..., Array] | None = None,
        normalized: bool = False,
        discrete: bool = False,
        estimate: Callable[[Any], Params] | None = None,
        kernel_mean: Callable[..., Any] | None = None,
        fixed: Any = None,
        start_ranges: Mapping[str, Any] | None = None,
        name: str | None = None,
        log_cdf: Callable[..., Array] | None = None,
        log_sf: Callable[..., Array] | None = None,
        values: Any = None,
    ) -> None:
        given = {"log_density": log_density, "score": score, "simulate": simulate, "noise": noise}
        given |= {"_sample": sample, "estimate": estimate, "kernel_mean": kernel_mean}
        given |= {"log_cdf": log_cdf, "log_sf": log_sf}
        vars(self).update({name: part for name, part in given.items() if part is not None})
        discrete = True if values is not None else discrete
        arguments.check_parts(self._parts(), normalized=normalized, discrete=discrete)
        self.normalized, self.discrete = bool(normalized), bool(discrete)
        if name is not None and not isinstance(name, str):
            raise TypeError(f"name must be a string, not {name!r}.")
        self.name = name or type(self).__name__
        self.support = self._first_support = support
        self._support = arguments.support_of(support, values)
        if discrete and self._support.kind in SURFACES:
            raise ValueError(f"A model on the {support} is continuous. Leave discrete out.")
        options = {"bounds": bounds, "fixed": fixed, "start_ranges": start_ranges}
        vars(self).update({name: {} if v is None else v for name, v in options.items()})
        if not (from_data := is_function(init)):
            init = self._take_tree(init)
        self.bounds = arguments.named(self.bounds, "bounds")
        arguments.check_bounds(self.bounds)
        self.start_ranges = arguments.named(self.start_ranges, "start_ranges")
        arguments.check_start_ranges(self.start_ranges)
        self.fixed = arguments.named(self.fixed, "fixed")
        arguments.check_within(arguments.numbers(self.fixed, "fixed"), self.bounds, "fixed")
        if not from_data:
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

    def sample(self, params: Any, rng: Any, n: int, *, start: Any = None) -> Array:
        """Draw observations from one member of the family.

        A `log_density` of several variables with no sampler is drawn from by MCMC, with a chain
        for each row. It warns if the chains have not mixed.

        Parameters
        ----------
        params : dict
            Values of the parameters, such as ``result.params``. Fixed ones may be left out.
        rng : int, numpy.random.Generator or None
            A seed or a generator.
        n : int
            The number of observations.
        start : array of shape (rows, d), optional
            Rows from which those chains begin, such as the data. One is enough. They are needed
            only where the model does not show its number of columns.

        Returns
        -------
        array
            Shape ``(n,)`` in one dimension, else ``(n, d)``, in the array library of `params`.
        """
        # Unlike an option, a size may be an integer array of any library.
        if isinstance(n, bool) or not hasattr(n, "__index__") or (n := operator.index(n)) < 1:
            raise ValueError(f"n must be a positive integer, not {n!r}: sample(params, rng, n).")
        model, params = self._meeting(params, assigned_sample=False)
        answer, generator = float_like(*params.values(), start), as_generator(rng)
        draws = members.draw(model, model._complete(params), generator, n, answer, start)
        return convert(draws[:, 0] if draws.shape[1] == 1 else draws, answer)

    def density(self, params: Any, x: Any) -> Array:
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
        model, params = self._meeting(params)
        values = members.density(
            model,
            model._complete(params),
            columns,
            float_like(x, *params.values()),
        )
        return like(values.reshape(points.shape[:1]), float_like(x))

    def _meeting(self, params: Any, *, assigned_sample: bool = True) -> tuple["Model", Params]:
        """Return the model as it stands, and a user's parameters by name."""
        model = as_it_stands(self, assigned_sample=assigned_sample)
        warn(model._ignored)
        if callable(model.init) and not is_batched(model.init):  # Only they can show the tree.
            model = copy.copy(model)
            model._take_tree(params)
        return model, arguments.named(model._tree.named(params), "params")

    def _parts(self) -> dict[str, Any]:
        stored = {part: "_sample" if part == "sample" else part for part in arguments.SIGNATURES}
        model = without_users_methods(self)
        return {part: getattr(model, attribute) for part, attribute in stored.items()}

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
