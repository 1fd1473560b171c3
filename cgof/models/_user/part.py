"""One of a user's functions, called for one set of parameters, and the probe that sets it up."""

import contextlib
from collections.abc import Callable, Iterable
from dataclasses import dataclass, replace

import array_api_compat
import numpy as np

from cgof._arrays import Array, HostArray, Params, namespace
from cgof._backend import library_of, to_host
from cgof.models._arguments import describe
from cgof.models._user.dialect import HOST, Dialect, Failures, as_numbers

DOUBLE, SINGLE = float(np.finfo("float64").eps), float(np.finfo("float32").eps)


class ShapeError(ValueError):
    """A fault of the function, which is never put down to its parameters."""


def with_shape(output: Array, rows: int, columns: int | None, subject: Callable[[], str]) -> Array:
    """Return `(rows, columns)`. One column may come as `(rows,)`; None allows any number."""
    found = tuple(output.shape)
    if found == (rows,) and columns in (1, None):
        return namespace(output).reshape(output, (rows, 1))
    if len(found) == 2 and found[0] == rows and columns in (found[1], None):
        return output
    wanted = {1: f"({rows},)", None: f"({rows},) or ({rows}, d)"}.get(columns, (rows, columns))
    raise ShapeError(
        f"{subject()} returned shape {found}, but it must return shape {wanted}: one row for "
        "each observation."
    )


@dataclass(frozen=True, eq=False)
class Part:
    """A function of parameters and `n` rows of input, which returns `(n, columns)`."""

    name: str
    function: Callable[[Params, Array], Array]
    columns: int | None
    dialect: Dialect = HOST
    one_axis: bool = False
    """Whether the function takes a single column as shape `(n,)`."""

    precision: float = DOUBLE
    """The relative rounding error of its output."""

    def subject(self, params: Params) -> str:
        return f"The model's {self.name}" + (f", at {describe(params)}," if params else "")

    def __call__(self, params: Params, x: HostArray) -> HostArray:
        """Evaluate at host values."""
        return self._shaped(as_numbers(self.raw(params, x)), params, x)

    def raw(self, params: Params, x: HostArray) -> Array:
        convert = self.dialect.convert
        copies = {name: convert(value) for name, value in params.items()}
        with np.errstate(all="ignore"), self.dialect.turn():
            return self.function(copies, convert(x[:, 0] if self.one_axis else x))

    def traced(self, params: Params, x: Array) -> Array:
        """Evaluate at arrays of the function's own library."""
        output = self.function(params, x[:, 0] if self.one_axis else x)
        return with_shape(output, x.shape[0], self.columns, lambda: self.subject({}))

    def or_nan(self, params: Params, x: HostArray) -> HostArray:
        """Evaluate at trial parameters, which the function may refuse."""
        try:
            return self(params, x)
        except ShapeError:
            raise
        except self.dialect.domain_errors:
            return np.full((len(x), self.columns or 1), np.nan)

    def checked(self, params: Params, x: HostArray, remedy: str) -> HostArray:
        """Evaluate where the function has to work."""
        try:
            values = self(params, x)
        except ShapeError:
            raise
        except Exception as error:
            raise ValueError(f"{self.subject(params)} raised {error!r}. {remedy}") from error
        require_finite(values, self.subject(params), remedy)
        return values

    def _shaped(self, values: HostArray, params: Params, x: HostArray) -> HostArray:
        return np.asarray(with_shape(values, len(x), self.columns, lambda: self.subject(params)))


def require_finite(values: HostArray, subject: str, remedy: str) -> None:
    bad = np.flatnonzero(~np.isfinite(values).all(axis=1))
    if bad.size:
        kind = "NaN" if np.isnan(values).any() else "infinity"
        raise ValueError(
            f"{subject} returned {kind} in {bad.size} of {len(values)} rows, first in row "
            f"{bad[0]}. {remedy}"
        )


def probe(
    part: Part, params: Params, x: HostArray, candidates: Iterable[Dialect], *, points: bool = True
) -> Part:
    """Find how to call a function: in the first dialect in which it also answers, if any.

    If `x` holds `points` of one column, the other of the shapes `(n,)` and `(n, 1)` is tried too.
    """
    forms = [part.one_axis, not part.one_axis] if points and x.shape[1] == 1 else [part.one_axis]
    failures, misshapen, foreign = Failures(), [], []
    spoken = None
    for dialect in candidates:
        # A function that has shown its library may warn at the arrays of a third.
        if spoken not in (None, dialect.library) and dialect is not HOST:
            continue
        for one_axis in forms:
            trial = replace(part, dialect=dialect, one_axis=one_axis)
            try:
                output = trial.raw(params, x)
                values = trial._shaped(as_numbers(output), params, x)
            except ShapeError as error:
                misshapen.append(error)
                continue
            except Exception as error:
                failures.add(dialect, error)
                continue
            trial = replace(trial, columns=values.shape[1], precision=_precision(trial, output))
            is_array = array_api_compat.is_array_api_obj(output)
            spoken = library_of(output) if is_array else "numpy"
            if spoken == dialect.library:
                return trial
            foreign.append(trial)
            break
    if foreign:
        return min(foreign, key=lambda trial: trial.dialect is not HOST)
    if misshapen:
        raise ValueError(str(misshapen[0]))
    raise failures.error(f"{part.subject(params)} failed")


def _precision(part: Part, output: Array) -> float:
    values = to_host(output)
    if part.dialect.dtype == "float32" or values.dtype == np.float32:
        return SINGLE
    with np.errstate(all="ignore"):
        # Single precision may hide behind a cast. Round numbers prove nothing.
        fits = np.all(values.astype("float32") == values)
        is_round = np.all(np.frexp(values.astype(float))[0] * 2**16 % 1 == 0)
    return SINGLE if fits and not is_round else DOUBLE


def widths_accepted(part: Part, params: Params, x: HostArray) -> dict[int, bool]:
    """Say whether a function that takes `x` of one column also reads several, for some widths.

    Broadcasting lets a model of several dimensions accept one column without complaint.
    """
    sizes = {2, 3} | {size for value in params.values() for size in np.shape(value) if size < 1000}
    accepted = {}
    for width in sorted((sizes | {max(sizes) + 1}) - {0, 1}):
        wide = replace(part, one_axis=False, columns=None)
        same = np.repeat(x, width, axis=1)
        accepted[width] = False
        with contextlib.suppress(Exception):
            shuffled = np.concat([x, same[::-1, 1:]], axis=1)
            accepted[width] = not np.array_equal(wide(params, same), wide(params, shuffled))
    return accepted
