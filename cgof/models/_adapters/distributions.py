"""A model made of a distribution class of PyTorch or NumPyro."""

from collections.abc import Callable, Mapping
from contextlib import suppress
from copy import copy
from dataclasses import replace
from functools import partial
from importlib import import_module
from inspect import signature
from numbers import Integral
from typing import Any

import numpy as np

from cgof._arrays import Array, HostArray, Params, clip, epsilon, like, namespace, or_else
from cgof._arrays.backend import backend_named, library_of, to_host
from cgof._arrays.transfer import narrowest, widest
from cgof.models import _arguments as arguments
from cgof.models._adapters import comes_from, constraints, overrides
from cgof.models._adapters.count_tails import count_tails, has_count_tails
from cgof.models._adapters.covering import covering_start
from cgof.models._adapters.masses import N_DRAWS, Masses, MemberDraws, read_masses
from cgof.models._model import Model
from cgof.models._parameters import Coordinates
from cgof.models._parts import visible
from cgof.models._record import Requirements
from cgof.models._spaces import SURFACES

_KINKED = ("Laplace", "AsymmetricLaplace", "AsymmetricLaplaceQuantile")
"""Their scores jump at the location, which derivatives therefore cannot fit."""

_CIRCULAR = ("VonMises", "SineSkewed", "SineBivariateVonMises")

_WITHIN = ("_component_distribution", "base")
"""Where a mixture or a flow keeps a distribution whose support may be narrower than its own."""


class DistributionModel(Model):
    """A subclass names the array library, and says how to sample from a NumPy generator."""

    library: str
    _owns_support = True
    _is_single = False
    """Whether it runs only in single precision, since it compares with constants of that type."""
    _is_one_member = False
    """Whether it is a user's own object, which is drawn from as it is, and may hold matrices."""

    def __init__(
        self, family: Callable[..., Any], init: Mapping[str, Any], fixed: Params, name: str = ""
    ) -> None:
        self.family = family
        name = name or getattr(family, "__name__", "<lambda>").replace("<lambda>", "Model")
        start = arguments.numbers(init, "init")
        # Options such as a base distribution or a flag are passed on as they are.
        self.options = {key: value for key, value in fixed.items() if not _is_numeric(value)}
        held = arguments.numbers({k: v for k, v in fixed.items() if k not in self.options}, name)
        if "validate_args" in signature(family).parameters:
            self.options["validate_args"] = False
        start = {key: value for key, value in start.items() if key not in fixed}
        self.integers = {key: int(fixed[key]) for key in held if isinstance(fixed[key], Integral)}
        example = self._first_member(start | held, name)
        self._is_single = self._needs_single(start | held)
        bounds = self._bounds(example, start, held)
        arguments.check_within(held, bounds, name)
        arguments.check_within(start, bounds, "init")

        self.shape = (*example.batch_shape, *example.event_shape)
        kinds = {type(part).__name__ for part in constraints.nested(example)}
        jumps = constraints.has_inner_ends(example, self._converted(0.0))
        self._smooth_density = not (jumps or (start and kinds.intersection(_KINKED)))
        self._in_doubt = not constraints.is_plain(example)
        if (len(self.shape) > 1 and not self._is_one_member) or kinds.intersection(_CIRCULAR):
            raise ValueError(
                f"{name} describes angles or matrices, but an observation must be a number or a "
                "vector. For angles in radians, use from_scipy(scipy.stats.vonmises, scale=1). "
                "Otherwise write the density of such coordinates as a cgof.Model."
            )
        members = self._some_members(start, held, bounds)
        support, self._moving_ends = self._support_of_family(members, name)
        self.moving_support = any(self._moving_ends)
        on_surface, scalar = isinstance(support, str), np.prod(self.shape) == 1
        discrete, self._atoms = Masses(False) if on_surface else self._masses(members, name)
        values = None if scalar or on_surface else constraints.finite_values(example, support)
        has_density = scalar and not (discrete or self._atoms)
        invertible = has_density and not self._is_one_member and self._has("icdf", start | held)
        # A model of one variable is otherwise sampled by its inverse CDF on a grid.
        on_grid = scalar and not (self.moving_support or self._atoms or self._is_one_member)
        # A library's CDF loses the upper tail, and often its gradient, so quadrature serves better.
        own_cdf = has_density and self.moving_support and self._has("cdf", start | held)
        tails: Params = {"log_cdf": self._log_cdf} if own_cdf else {}
        if scalar and has_count_tails(example):
            tails = {"log_cdf": self._count_log_cdf, "log_sf": self._count_log_sf}
        super().__init__(
            init=start,
            bounds=bounds,
            support=support if values is None else None,
            values=values,
            log_density=self._log_density,
            simulate=self._quantiles if invertible else None,
            noise=_uniforms if invertible else None,
            sample=None if invertible or on_grid else self._draws,
            normalized=True,
            discrete=discrete,
            fixed=held,
            name=name,
            **tails,
        )
        self._stands_for = frozenset([type(example).__name__])

    def _sample_with(self, distribution: Any, rng: np.random.Generator, n: int) -> Array:
        raise NotImplementedError

    def _member(self, params: Params) -> Any:
        member = self.family(**params | self.integers | self.options)
        return _unchecked(member) if hasattr(member, "log_prob") else member

    def _converted(self, values: Any) -> Array:
        anchor = backend_named(self.library).from_numpy(np.zeros(0, "float32"))
        return like(
            np.array(values, dtype=float), (narrowest if self._is_single else widest)(anchor)
        )

    def _needs_single(self, params: Params) -> bool:
        return False

    def _host_member(self, params: Params) -> Any:
        return self._member({key: self._converted(value) for key, value in visible(params).items()})

    def _first_member(self, params: Params, name: str) -> Any:
        try:
            example = self._host_member(params)
        except Exception as error:
            raise ValueError(
                f"{name} failed at {arguments.describe(params)}: {error}\nGive each argument "
                "either a starting value in init, or a fixed value as a keyword."
            ) from error
        if not hasattr(example, "log_prob"):
            raise TypeError(f"{name} must return a distribution, not {type(example).__name__}.")
        # A count stays a Python integer, but `scale=1` must not lower the precision.
        for key in list(self.integers):
            constraint = constraints.constraint_on(example, key, params[key])
            if constraint is not None and not constraints.is_discrete(constraint):
                del self.integers[key]
        return example

    def _bounds(self, example: Any, start: Params, held: Params) -> Params:
        members = [(example, start | held)]
        # A bound that follows another parameter, as a uniform's `low` does `high`, is left open.
        with suppress(Exception):
            moved = {key: 1.001 * value + 0.001 for key, value in start.items()} | held
            members.append((self._host_member(moved), moved))
        bounds: Params = {}
        for key in start | held:
            found = [constraints.constraint_on(member, key, at[key]) for member, at in members]
            ends: list[Any] = [constraints.as_bounds(one) for one in found if one is not None]
            if key in start and constraints.is_discrete(found[0]):
                raise ValueError(f"{key} is an integer, which cannot be estimated. Give {key}=...")
            if not ends:
                continue
            if not isinstance(ends[0], str):
                bounds[key] = constraints.compact(
                    constraints.common_ends(ends)[0], np.shape(members[0][1][key])
                )
            elif ends[0] in ("simplex", "sphere", "positive_definite"):
                bounds[key] = ends[0]
            elif key in start:
                raise ValueError(
                    f"{key} has the constraint {ends[0]}, which cannot be fitted. Use another "
                    "argument, such as covariance_matrix, or pass a function that builds it."
                )
        return bounds

    def _some_members(self, start: Params, held: Params, bounds: Params) -> list[Params]:
        """Return the start, and other members near it and far from it."""
        coordinates, members = Coordinates.of(start, bounds), [start | held]
        theta = coordinates.to_theta(start)
        reach = np.where(coordinates.logarithmic, 1.0, 1 + abs(theta))
        shift = reach * np.random.default_rng(0).uniform(0.5, 1, theta.shape)
        for distance in (0.01, 2, -2) if start else ():
            with suppress(ValueError, RuntimeError):
                self._ends(params := coordinates.to_params(theta + distance * shift) | held)
                members.append(params)
        return members

    def _ends(self, params: Params) -> Any:
        return constraints.support_of(self._host_member(params), self._converted(0.0))

    def _support_of_family(self, members: list[Params], name: str) -> tuple[Any, tuple[bool, bool]]:
        supports = [self._ends(params) for params in members]
        if isinstance(supports[0], str):
            if supports[0] in SURFACES and len(self.shape) == 1:
                return supports[0], (False, False)
            raise ValueError(
                f"{name} has the support {supports[0]}, which is not a box. Write the density of "
                "unconstrained coordinates as a cgof.Model."
            )
        ends, moves = constraints.common_ends(supports)
        return constraints.compact(ends, self.shape), moves

    def _masses(self, members: list[Params], name: str) -> Masses:
        example, rng = self._host_member(members[0]), np.random.default_rng(0)
        self.discrete = declared = constraints.is_discrete(constraints.declared(example))
        self.name, seen = name, list[MemberDraws]()
        for params in () if constraints.is_plain(example) else members:
            # A distribution need have no sampler, and a far member may be no distribution.
            with suppress(NotImplementedError, ValueError, RuntimeError):
                if seen and not constraints.has_valid_arguments(self._host_member(params)):
                    continue
                values = self._draws(params, rng, N_DRAWS)
                values = values if values.dtype.kind == "f" else values.astype(float)
                ends = constraints.compact(self._ends(params), self.shape)
                seen.append(MemberDraws(values, partial(self._host_log_density, params), ends))
        return read_masses(name, seen, declared) if seen else Masses(declared)

    def _has(self, method: str, params: Params) -> bool:
        member, library = self._host_member(params), ("torch", "numpyro", "zuko")
        if overrides(member, library, "log_prob") and not overrides(member, library, method):
            return False  # What it inherits is of another distribution.
        try:
            values = getattr(member, method)(self._converted(np.full((2, *self.shape), 0.5)))
        except (NotImplementedError, ImportError, AttributeError):
            return False
        return method == "cdf" or bool(np.isfinite(to_host(values)).all())

    def _own(self, x: Array) -> Array:
        """Shape rows as the distribution wants them; refusing other arrays picks the library."""
        if library_of(x) != self.library:
            raise TypeError(f"{self.name} needs {self.library} arrays")
        return x.reshape(len(x), *self.shape)

    def _log_density(self, params: Params, x: Array) -> Array:
        x, member = self._own(x), self._member(params)
        xp = namespace(x)
        # NumPyro indexes with the values of some discrete families.
        logs = member.log_prob(xp.astype(x, int) if self.discrete and self.library == "jax" else x)
        if self.moving_support:
            logs = xp.where(constraints.is_inside(member, x), logs, -np.inf)
        # A batch of distributions stands for independent columns.
        return xp.sum(logs.reshape(len(x), -1), axis=1)

    def _log_cdf(self, params: Params, x: Array) -> Array:
        x, member = self._own(x), self._member(params)
        xp, inside = namespace(x), constraints.is_inside(member, x)
        middle = member.icdf(xp.full_like(x, 0.5)) if self.simulate else x
        levels = member.cdf(xp.where(inside, x, middle))
        logs = xp.log(clip(levels, xp.finfo(x.dtype).smallest_normal, 1.0))
        above = x > middle if self.simulate else levels > 0.5
        return xp.where(inside, logs, or_else(above, xp.zeros_like(x), -np.inf)).reshape(-1)

    def _count_log_cdf(self, params: Params, x: Array) -> Array:
        return count_tails(self._member(params), self._own(x)).lower.reshape(-1)

    def _count_log_sf(self, params: Params, x: Array) -> Array:
        return count_tails(self._member(params), self._own(x)).upper.reshape(-1)

    def _quantiles(self, params: Params, noise: Array) -> Array:
        noise = self._own(noise)
        levels = namespace(noise).clip(noise, epsilon(noise), 1 - epsilon(noise))
        return self._member(params).icdf(levels).reshape(-1)

    def _draws(self, params: Params, rng: np.random.Generator, n: int) -> HostArray:
        return to_host(self._sample_with(self._host_member(params), rng, n)).reshape(n, -1)

    def _requirements(self, d: int) -> Requirements:
        needs = super()._requirements(d)
        return replace(needs, dimension=int(np.prod(self.shape)), possible=self._atoms)

    def _for_data(self, x: HostArray) -> Model:
        if not self.moving_support:
            return self
        model = copy(self)
        if self.log_cdf is None:
            # Without a tail at the extreme row, nothing keeps the likelihood's edge off the data.
            model.log_density, model.normalized = None, False
        elif isinstance(x, np.ndarray):
            model.init = covering_start(self, x, self._host_log_density)
        return model

    def _host_log_density(self, params: Params, x: HostArray) -> HostArray:
        converted = {key: self._converted(value) for key, value in params.items()}
        return to_host(self._log_density(converted, self._converted(x)))


def _unchecked(distribution: Any) -> Any:
    """Switch off the checks of `log_prob`, which branch on values and so cannot be batched.

    It is done on copies, since a distribution within may be the user's own.
    """
    twin = copy(distribution)
    for name, inner in vars(distribution).items():
        if hasattr(inner, "log_prob") and hasattr(inner, "arg_constraints"):
            vars(twin)[name] = part = _unchecked(inner)
            if name in _WITHIN and _has_ends(inner):
                part.log_prob = partial(_within_support, copy(part))
    twin._validate_args = False
    return twin


def _has_ends(distribution: Any) -> bool:
    constraint = constraints.of_one_element(constraints.declared(distribution))
    return hasattr(constraint, "lower_bound") or hasattr(constraint, "upper_bound")


def _within_support(distribution: Any, x: Array) -> Array:
    """With its checks off, a formula goes on beyond its support, and gives mass where none is."""
    return or_else(distribution.support.check(x), distribution.log_prob(x), -np.inf)


def check_family(family: Any, package: str) -> None:
    try:
        import_module(package)
    except ImportError as error:
        raise ImportError(f"from_{package} needs {package}: pip install {package}") from error
    foreign = {"scipy", "torch", "numpyro"} - {package}
    for other in filter(partial(comes_from, family), foreign):
        raise TypeError(f"This family is from {other}. Use cgof.models.from_{other}.")
    if (hasattr(family, "event_shape") and not isinstance(family, type)) or not callable(family):
        raise TypeError(
            f"family must be a class or a function, not {family!r:.60}. One distribution needs no "
            "converting. Pass it as it is: cgof.composite_test(held_out, distribution)."
        )


def _uniforms(rng: np.random.Generator, n: int) -> HostArray:
    return rng.random(n)


def _is_numeric(value: Any) -> bool:
    arrays = hasattr(value, "dtype") or isinstance(value, int | float)
    if isinstance(value, list | tuple):
        return all(map(_is_numeric, value))
    return arrays and not isinstance(value, bool)
