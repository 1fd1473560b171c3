"""A family that is made of another, which may be built in, SciPy's or a user's."""

import copy
from dataclasses import replace
from typing import Any

from cgof._arrays import Array, Params, like, namespace
from cgof.models import _arguments as arguments
from cgof.models._derived import has_only_cdf, offers_cdf
from cgof.models._model import Model
from cgof.models._parts import is_batched, visible
from cgof.models._predictions.predicted import TakesRows
from cgof.models._prepare.assumed import assumed_parts
from cgof.models._record import ModelRecord, Requirements
from cgof.models._support import Support

_INHERITED = (
    "_moving_ends",
    "_smooth_density",
    "_unseen_by_scores",
    "_flexible",
    "_precision",
    "_by_row",
    "_row_inputs",
    "_ignored",
    "_doubts",
    "_tree",
)


class Wrapper(TakesRows):
    """Its parts call those of `_wrapped`, which `prepare` first makes batched and complete."""

    _owns_support = True

    _shapes: dict[str, tuple[int, ...]]
    """Those of the parameters of `_wrapped`."""
    _wrapped_start: Params | None = None
    """That of a prepared `_wrapped` which has no formula for one."""

    def __init__(self, family: Model, support: Support, bounds: Params, fixed: Params) -> None:
        kind = type(self).__name__
        if family._requirements(1).dimension not in (None, 1):
            raise ValueError(f"{kind} needs a family of one variable, which {family!r} is not.")
        if not offers_cdf(family):
            raise ValueError(
                f"{kind} needs a family with a density, and {family.name} is a simulator. Give it "
                "a log_density, or change what it simulates."
            )
        self._wrapped = family
        self._inherit(family)
        super().__init__(
            init=self.init,
            bounds=family.bounds | bounds,
            support=(support.low.item(), support.high.item()),
            normalized=(family.normalized or has_only_cdf(family)) and self.log_density is not None,
            discrete=family.discrete,
            fixed=family.fixed | fixed,
            start_ranges=family.start_ranges,
            name=f"{kind}({family.name})",
        )

    def _inherit(self, family: ModelRecord) -> None:
        for name in _INHERITED:
            setattr(self, name, getattr(family, name))
        if family._draw is None:
            self._draw = None

    def _around(self, wrapped: ModelRecord, start: Params) -> Model:
        ready = copy.copy(self)
        ready._wrapped, ready._shapes = wrapped, {k: tuple(v.shape) for k, v in start.items()}
        ready._wrapped_start = None if _is_formula(wrapped.init) else start
        ready._inherit(wrapped)
        return ready

    def _base(self, params: Params, x: Array) -> tuple[Any, Params]:
        """Return the wrapped model, ready to be called on `x`, and its parameters."""
        base, own = self._wrapped, {k: v for k, v in params.items() if k not in self._own_names}
        if not is_batched(base.log_density or base.score):  # This is a user's own call.
            base = assumed_parts(base, visible(own), namespace(x).reshape(x, (-1, 1)))
        return base, own

    def _base_start(self, x: Array) -> Params:
        """Return the start of the wrapped model for `(..., n, 1)` data."""
        init, zero = self._wrapped.init, 0 * x[..., 0, 0]
        if self._wrapped_start is None and callable(init):
            rows = self._data_for_wrapped(x)
            return dict(init(rows if is_batched(init) else rows[:, 0]))
        start = self._wrapped_start or init
        return {k: like(v, x) + zero[(..., *[None] * v.ndim)] for k, v in start.items()}

    def _requirements(self, d: int) -> Requirements:
        needs, ends = self._wrapped._requirements(1), self._support
        support = (ends.low[()], ends.high[()]) if ends.bounded else None
        return replace(needs, dimension=1, support=support)

    def _dimension(self, params: Params) -> int:
        return 1

    def _units(self, start: Params) -> Params | None:
        return self._wrapped._units(start)  # type: ignore[no-any-return]

    def _limits(self, start: Params, n: int) -> Params:
        return self._wrapped._limits(start, n)  # type: ignore[no-any-return]

    def _in_order(self, params: Params) -> Params:
        others = {name: value for name, value in params.items() if name not in self._own_names}
        return dict(self._wrapped._in_order(others)) | {
            name: params[name] for name in self._own_names
        }

    def _complete(self, params: Any) -> Params:
        values = self._held() | arguments.numbers(params, "params")
        own = arguments.matching(values, dict.fromkeys(self._own_names, ()), "params")
        arguments.check_within(own, self.bounds, "params")
        return (
            dict(self._wrapped._complete({k: v for k, v in values.items() if k not in own})) | own
        )


def _is_formula(init: Any) -> bool:
    return is_batched(init) and not getattr(init, "looped", False)
