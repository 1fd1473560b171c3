"""Models from SciPy's newer classes, such as `stats.Normal` or those of `make_distribution`."""

import copy
from dataclasses import replace
from functools import partial
from typing import Any

import numpy as np

from cgof._arrays import HostArray, Params
from cgof.models import _arguments as arguments
from cgof.models._adapters.covering import covering_start
from cgof.models._adapters.scipy.internals import class_domains, is_discrete_class
from cgof.models._adapters.scipy.parameters import (
    infinite_shapes,
    moving_ends,
    numbers_held,
    trials,
)
from cgof.models._adapters.scipy.smoothness import obeys_stein_identity
from cgof.models._derived import uniforms
from cgof.models._model import Model
from cgof.models._parameters import Coordinates
from cgof.models._parts import elementwise, on_host, visible
from cgof.models._record import Requirements
from cgof.models._tails import tail


class ScipyClassModel(Model):
    """Nothing says which parameter is a location or a scale, so it is fitted as a user's is."""

    noise = staticmethod(uniforms)
    _owns_support = True

    def __init__(self, kind: type, fixed: Params) -> None:
        bounds, discrete = class_domains(kind), is_discrete_class(kind)
        fixed = numbers_held(kind.__name__, bounds, fixed)
        self.kind = partial(kind, **(infinite := infinite_shapes(fixed)))
        bounds, fixed = ({k: v for k, v in d.items() if k not in infinite} for d in (bounds, fixed))
        free = Coordinates.of({k: 0.0 for k in bounds if k not in fixed}, bounds)
        members = trials(kind.__name__, self._member_ends, free, fixed)
        self._moving_ends, support = moving_ends(self._member_ends(members))
        start = {name: members[name][0, 0] for name in free.layout.shapes}
        name = str(self.kind(**start, **fixed)).partition("(")[0]
        if discrete and any(self._moving_ends):
            raise ValueError(
                f"One of {list(start)} sets an end of the support of {name}, and cannot be "
                f"estimated. Give it, as in from_scipy({name}, {next(iter(start))}=...)."
            )
        super().__init__(
            init=start,
            bounds=bounds,
            support=support,
            normalized=True,
            discrete=discrete,
            fixed=fixed,
            name=name,
        )
        self._stands_for = frozenset([name])

    def __repr__(self) -> str:
        held = [arguments.describe(self.fixed)] if self.fixed else []
        return f"from_scipy({', '.join([self.name, *held])})"

    def _member_ends(self, params: Params) -> tuple[Any, Any]:
        return self.kind(**params).support()  # type: ignore[no-any-return]

    @on_host
    @elementwise
    def log_density(self, params: Params, x: HostArray) -> HostArray:
        member = self.kind(**visible(params))
        return np.asarray(member.logpmf(x) if self.discrete else member.logpdf(x))

    @on_host
    @tail
    def log_cdf(self, params: Params, x: HostArray) -> HostArray:
        return np.real(self.kind(**visible(params)).logcdf(x))  # type: ignore[no-any-return]

    @on_host
    @tail
    def log_sf(self, params: Params, x: HostArray) -> HostArray:
        return np.real(self.kind(**visible(params)).logccdf(x))  # type: ignore[no-any-return]

    @on_host
    @elementwise
    def simulate(self, params: Params, noise: HostArray) -> HostArray:
        return np.asarray(self.kind(**visible(params)).icdf(noise), dtype=float)

    def _draw(self, params: Params, rng: np.random.Generator, shape: Any) -> HostArray:
        return np.asarray(self.kind(**visible(params)).icdf(uniforms(rng, shape)), dtype=float)

    def _requirements(self, d: int) -> Requirements:
        return replace(super()._requirements(d), dimension=1)

    def _dimension(self, params: Params) -> int:
        return 1

    def _for_data(self, x: HostArray) -> Model:
        ready = copy.copy(self)
        ready.init = covering_start(self, x, self.log_density)
        if not (self.discrete or any(self._moving_ends)):
            ready._smooth_density = obeys_stein_identity(self, ready.init | self._held())
        return ready
