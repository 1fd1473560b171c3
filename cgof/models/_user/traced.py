"""A part run through its own library's `vmap`, `jit` and derivatives."""

import contextlib
import hashlib
import math
import uuid
from dataclasses import dataclass
from typing import Any

import cloudpickle
import numpy as np

from cgof._arrays import Array, HostArray, namespace, tree_concat, tree_map
from cgof._backend import to_host
from cgof.models._user.parameters import Looped, Parameters, aligned
from cgof.models._user.part import Part, ShapeError

_ELEMENTS = 2**18
"""The output of one call, at most. A function's temporaries may be a hundred times that."""

_DIRECTIONS = 128
_COMPILED_SIZES = (1, 16, 128)


class Program:
    """What is computed for a batch. Equal programs share compiled code."""

    def __init__(
        self, part: Part, parameters: Parameters, fingerprint: bytes, *, in_x: bool, mapped: bool
    ) -> None:
        self.part, self.parameters, self.in_x, self.mapped = part, parameters, in_x, mapped
        self.key = (fingerprint, in_x, mapped)

    def __hash__(self) -> int:
        return hash(self.key)

    def __eq__(self, other: object) -> bool:
        return isinstance(other, Program) and self.key == other.key

    def value(self, theta: Array, x: Array) -> Array:
        """Return the part's output for one row, or its gradient if `in_x`."""
        dialect, xp = self.part.dialect, namespace(theta)

        def output(points: Array) -> Array:
            # The products are copies, which the function is free to overwrite.
            params = self.parameters.coordinates.to_params(theta * 1)
            params |= {name: dialect.convert(v) for name, v in self.parameters.fixed.items()}
            return self.part.traced(params, points if points.dtype == xp.bool else points * 1)

        return dialect.backend.gradient(output, x, None) if self.in_x else output(x)

    def row(self, theta: Array, x: Array, directions: Array) -> tuple[Array, ...]:
        if directions is None:
            return (self.value(theta, x),)
        return self.part.dialect.backend.jacobian(
            lambda shift: self.value(theta + shift @ directions, x), directions[:, 0] * 0, None
        )


def _run(program: Program, theta: Array, x: Array, directions: Array) -> Any:
    if not program.mapped:
        return tree_map(lambda array: array[None], program.row(theta[0], x[0], directions))
    backend = program.part.dialect.backend
    return backend.vmap(lambda row, points: program.row(row, points, directions))(theta, x)


@dataclass(frozen=True, eq=False)
class Traced:
    """A program behind host arrays, in tiles that bound the memory and the compiled shapes."""

    program: Program

    def __call__(self, theta: HostArray, x: HostArray) -> HostArray:
        return self._tiles(theta, x, None)[0]

    def with_tangents(self, theta: HostArray, x: HostArray) -> tuple[HostArray, HostArray]:
        axes = np.arange(theta.shape[1])
        groups = np.array_split(axes, math.ceil(len(axes) / _DIRECTIONS))
        results = [self.along(group, theta, x) for group in groups]
        return results[0][0], np.concat([tangents for _, tangents in results], axis=1)

    def along(self, axes: HostArray, theta: HostArray, x: HostArray) -> tuple[HostArray, ...]:
        """Return the values, and the derivatives in the listed coordinates."""
        return self._tiles(theta, x, (axes[:, None] == np.arange(theta.shape[1])).astype(float))

    def _tiles(
        self, theta: HostArray, x: HostArray, directions: HostArray | None
    ) -> tuple[HostArray, ...]:
        theta, x = aligned(theta, x)
        if not len(theta):
            return self._blank(x, directions)
        cost = (x[0].size + theta.shape[1]) * (1 if directions is None else 1 + len(directions))
        size = max(1, _ELEMENTS // cost) if self.program.mapped else 1
        compiles = self.program.part.dialect.backend.compiles
        if compiles:
            size = max(s for s in _COMPILED_SIZES if s <= min(size, 4 * len(theta)))
        tiles = []
        for start in range(0, len(theta), size):
            stop = start + size if compiles else min(start + size, len(theta))
            rows = np.minimum(np.arange(start, stop), len(theta) - 1)
            tiles.append(self._tile(theta[rows], x[rows], directions))
        return tuple(array[: len(theta)] for array in tree_concat(tiles))

    def _tile(
        self, theta: HostArray, x: HostArray, directions: HostArray | None
    ) -> tuple[HostArray, ...]:
        dialect = self.program.part.dialect
        run = dialect.backend.jit(_run) if self.program.mapped else _run
        try:
            with np.errstate(all="ignore"), dialect.turn():
                outputs = run(self.program, *tree_map(dialect.convert, (theta, x, directions)))
            return tuple(to_host(output).astype(float) for output in outputs)
        except ShapeError:
            raise
        except dialect.domain_errors:
            if len(theta) == 1:
                return self._blank(x, directions)
        # One impossible row must not cost the others their answers.
        halves = slice(len(theta) // 2), slice(len(theta) // 2, None)
        return tuple(tree_concat([self._tile(theta[h], x[h], directions) for h in halves]))

    def _blank(self, x: HostArray, directions: HostArray | None) -> tuple[HostArray, ...]:
        columns = x.shape[2] if self.program.in_x else self.program.part.columns or 1
        values = np.full((len(x), x.shape[1], columns), np.nan)
        if directions is None:
            return (values,)
        return values, np.repeat(values[:, None], len(directions), axis=1)


def fingerprint(part: Part, parameters: Parameters, standard_input: HostArray) -> bytes:
    """Identify what a part computes, whatever the data, so that compiled code is safe to reuse.

    The pickle sees what a function closes over; the output at standard arguments sees what it
    reads from modules. If either cannot be had, the part is like no other.
    """
    if part.dialect.backend.compiles:
        with contextlib.suppress(Exception):
            theta = np.random.default_rng(0).uniform(0.2, 0.9, (1, parameters.coordinates.size))
            output = Looped(part, parameters)(theta, standard_input[None])
            if np.isfinite(output).mean() > 0.25:
                call = part.function, part.one_axis, part.columns, part.dialect.dtype
                pickles = [cloudpickle.dumps(item) for item in (call, parameters)]
                return hashlib.sha256(b"".join(pickles) + output.tobytes()).digest()
    return uuid.uuid4().bytes
