"""The choice of how to batch and differentiate a part: by its library, where a trial agrees."""

import contextlib
from collections.abc import Callable
from dataclasses import dataclass

import numpy as np

from cgof._arrays import Array, HostArray, Params
from cgof.models._user.dialect import HOST, Dialect, dialects
from cgof.models._user.differences import Differenced
from cgof.models._user.parameters import (
    Batched,
    Looped,
    Parameters,
    WithTangents,
    aligned,
    finite_rows,
)
from cgof.models._user.part import DOUBLE, Part, probe
from cgof.models._user.traced import Program, Traced, fingerprint


class Evaluation:
    """A part, probed at the start `theta` and the input `x`, and ready for batches."""

    def __init__(
        self,
        part: Part,
        parameters: Parameters,
        theta: HostArray,
        x: HostArray,
        *,
        like: Array,
        standard_input: HostArray,
        points: bool = True,
    ) -> None:
        params = parameters.one(theta)
        self.parameters, self.x = parameters, x[None]
        candidates = dialects(like, host_first=_defies_tracing(part, params, x, like))
        self.part = probe(part, params, x, candidates, points=points)
        self.theta = self._generic(theta[None])
        self._fingerprint = fingerprint(self.part, parameters, standard_input)
        expected = Looped(self.part, parameters)(self.theta, self.x)
        traced = self.traced(
            lambda trial: agree(trial(self.theta, self.x), expected, self.tolerance),
            modes=(True,),
        )
        if self.part.dialect is not HOST and (traced is None or self.part.precision > DOUBLE):
            with contextlib.suppress(ValueError):
                on_host = probe(part, params, x, [HOST], points=points)
                if isinstance(on_host.raw(params, x), np.ndarray) and on_host.precision == DOUBLE:
                    self.part, traced = on_host, None
        self.values: Batched = traced or Looped(self.part, parameters)

    @property
    def tolerance(self) -> float:
        """The relative error up to which two ways of computing something agree."""
        return 1e-4 if self.part.precision == DOUBLE else 2e-2

    def traced(
        self,
        passes: Callable[[Traced], bool],
        *,
        in_x: bool = False,
        modes: tuple[bool, ...] = (True, False),
    ) -> Traced | None:
        """Return the first form that passes a trial: mapped over the batch, or else row by row."""
        for mapped in modes if self.part.dialect.backend.differentiates else ():
            trial = Traced(
                Program(self.part, self.parameters, self._fingerprint, in_x=in_x, mapped=mapped)
            )
            with contextlib.suppress(Exception):
                if passes(trial):
                    return trial
        return None

    def tangents(self, values: Batched, precision: float, *, in_x: bool = False) -> WithTangents:
        """Differentiate `values`, which is the part's output or, if `in_x`, its gradient.

        A function can cut its library's derivatives in silence, so differences check them.
        """
        differenced = Differenced(values, self.parameters.coordinates.capped, precision)
        if not (self.theta.size and self.part.dialect.backend.differentiates):
            return differenced
        axes, centre = self._some_axes(), values(self.theta, self.x)
        expected = [differenced.along(axis, self.theta, self.x, centre) for axis in axes]

        def passes(trial: Traced) -> bool:
            found = trial.along(axes, self.theta, self.x)[1][0]
            # Differences report zero for an effect that rounding hides from them.
            unseen = 100 * precision ** (2 / 3) * abs(centre).mean()
            return all(
                agree(exact, slopes[0], self.tolerance + 3 * error[0])
                if slopes.any()
                else abs(exact).mean() <= unseen
                for exact, (slopes, error) in zip(found, expected, strict=True)
            )

        traced = self.traced(passes, in_x=in_x)
        return differenced if traced is None else _Exact(traced, differenced)

    def _generic(self, theta: HostArray) -> HostArray:
        """Move coordinates off zero, where whole terms of a function vanish."""
        shifts = np.random.default_rng(0).uniform(0.01, 0.05, theta.shape)
        moved = np.where(theta == 0, shifts, theta)
        usable = np.isfinite(Looped(self.part, self.parameters)(moved, self.x)).all()
        return moved if usable else theta

    def _some_axes(self) -> HostArray:
        """List a few coordinates of each parameter."""
        spans = self.parameters.coordinates.spans.values()
        axes = [np.linspace(s.start, s.stop - 1, min(s.stop - s.start, 4)) for s in spans]
        return np.concat(axes).astype(int)


@dataclass(frozen=True, eq=False)
class _Exact:
    """The library's derivatives, and differences where those are NaN, as for `sqrt` at zero."""

    traced: Traced
    differenced: Differenced

    def __call__(self, theta: HostArray, x: HostArray) -> tuple[HostArray, HostArray]:
        theta, x = aligned(theta, x)
        values, tangents = self.traced.with_tangents(theta, x)
        broken = finite_rows(values) & ~finite_rows(tangents)
        if broken.any():
            tangents[broken] = self.differenced(theta[broken], x[broken])[1]
        return values, tangents


def _defies_tracing(part: Part, params: Params, x: HostArray, like: Array) -> bool:
    """Spot what may be NumPy code, which warns at a plain tensor and refuses a traced one."""
    dialect = Dialect.of(like, "float64")
    if not dialect.eager:
        return False
    batch = {name: dialect.convert(np.asarray(value)[None]) for name, value in params.items()}
    try:
        with dialect.turn():
            dialect.backend.vmap(part.traced)(batch, dialect.convert(x[None]))
    except Exception:  # the user's code may raise anything
        return True
    return False


def agree(found: HostArray, expected: HostArray, tolerance: float) -> bool:
    """Say whether nine in ten elements agree. The rest may lie on kinks."""
    with np.errstate(all="ignore"):
        close = abs(found - expected) <= tolerance * (abs(expected) + abs(expected).mean())
    return bool(np.isfinite(found).all() and close.mean() >= 0.9)
