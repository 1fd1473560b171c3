"""The binding of a user's exponential family: its scores as a linear function of `theta`."""

from collections.abc import Callable
from dataclasses import dataclass
from typing import TYPE_CHECKING

import numpy as np

from cgof._arrays import Array, HostArray, Params
from cgof.models._user.dialect import dialects
from cgof.models._user.family import UserFamily
from cgof.models._user.parameters import check_size, finite_rows, whole_rows
from cgof.models._user.part import Part, probe
from cgof.models._user.scores import ScoresInX, Stencil, jacobian_scores

if TYPE_CHECKING:
    from cgof.models._exponential_family import ExponentialFamily

_ELEMENTS = 2**20
_MATCHED_ROWS = 1000
_REMEDY = "It must be finite at every observation. Check that the data lie in the support."


@dataclass(frozen=True)
class _OfPoints:
    function: Callable[[Array], Array]

    def __call__(self, params: Params, x: Array) -> Array:
        return self.function(x)


class Statistics:
    """The sufficient statistics and the log base, with their gradients by differences."""

    def __init__(
        self, model: "ExponentialFamily", values: HostArray, *, one_axis: bool, like: Array
    ) -> None:
        self._support = model._support
        rows = self._support.clip(values[:: -(-len(values) // 256)])
        self._parts: list[tuple[Part, Stencil]] = []
        for name, columns in (("sufficient_statistic", None), ("log_base", 1)):
            if (function := getattr(model, name)) is None:
                continue
            part = Part(name, _OfPoints(function), columns, one_axis=one_axis)
            part = probe(part, {}, rows[:11], dialects(like, host_first=True))
            check_size(part.columns or 0)
            part.checked({}, self._support.clip(rows, part.dialect.dtype), _REMEDY)
            self._parts.append((part, Stencil.calibrated(_Flat(part), part, self._support, rows)))
        self.size = self._parts[0][0].columns or 0

    def basis(self, z: HostArray) -> tuple[HostArray, HostArray]:
        batch, n, d = z.shape
        flat = z.reshape(1, batch * n, d)
        length = max(1, _ELEMENTS // (2 * d * (d + self.size)))
        blocks = [flat[:, start : start + length] for start in range(0, batch * n, length)]
        slopes, *base = (
            np.concat([stencil.gradient(_Flat(part), block)[0] for block in blocks], axis=1)
            for part, stencil in self._parts
        )
        offsets = jacobian_scores(self._support, z) + (base[0].reshape(z.shape) if base else 0.0)
        return offsets, np.moveaxis(slopes.reshape(self.size, batch, n, d), 0, 1)

    def match_scores(self, x: HostArray) -> HostArray:
        """Minimise Hyvärinen's objective, the mean of |s|²/2 + div s, for each data set."""
        x = x[:, :: -(-x.shape[1] // _MATCHED_ROWS)]
        z = self._support.to_real_line(self._support.clip(x))
        offsets, slopes = self.basis(z)
        stencil = self._parts[0][1]
        widths = stencil.spread * stencil.precision ** (1 / 3) * 10
        with np.errstate(all="ignore"):
            linear = np.einsum("bpnd,bnd->bp", slopes, offsets)
            for axis, shift in enumerate(np.diag(widths)):
                change = self.basis(z + shift)[1] - self.basis(z - shift)[1]
                linear += change[..., axis].sum(axis=2) / (2 * widths[axis])
            columns = slopes.reshape(len(z), self.size, -1)
            lengths = np.linalg.norm(columns, axis=2)
            lengths = np.where(lengths > 0, lengths, 1.0)
            columns = columns / lengths[..., None]
        theta = np.zeros((len(z), self.size))
        usable = finite_rows(columns) & finite_rows(linear)
        gram = columns[usable] @ columns[usable].mT + 1e-12 * np.eye(self.size)
        theta[usable] = -np.linalg.solve(gram, (linear / lengths)[usable, :, None])[..., 0]
        return np.where(usable[:, None], theta / lengths, 0.0)


@dataclass(frozen=True, eq=False)
class _Flat:
    """A part without parameters, on a batch of one."""

    part: Part

    def __call__(self, x: HostArray) -> HostArray:
        return self.part.or_nan({}, x[0])[None]


class NaturalFamily(UserFamily):
    """A bound exponential family, which is its own `NaturalForm`."""

    regularise = False

    def __init__(
        self, model: "ExponentialFamily", values: HostArray, *, one_axis: bool, like: Array
    ) -> None:
        self._statistics = Statistics(model, values, one_axis=one_axis, like=like)
        super().__init__(model, values, one_axis=one_axis, like=like)
        self.natural = self

    def basis(self, z: HostArray) -> tuple[HostArray, HostArray]:
        if isinstance(self._scores, ScoresInX):
            offsets, slopes = self._scores.with_tangents(np.zeros((len(z), self.size)), z)
        else:
            offsets, slopes = self._statistics.basis(z)
        return whole_rows(offsets), whole_rows(slopes)

    def to_theta(self, eta: HostArray) -> HostArray:
        return eta

    def start(self, x: HostArray) -> HostArray:
        return self._statistics.match_scores(x)

    def scores(self, theta: HostArray, z: HostArray) -> HostArray:
        return self.score_tangents(theta, z)[0]

    def score_tangents(self, theta: HostArray, z: HostArray) -> tuple[HostArray, HostArray]:
        offsets, slopes = self.basis(z)
        with np.errstate(all="ignore"):
            scores = offsets + np.einsum("...p,...pnd->...nd", theta, slopes)
        return whole_rows(scores), np.repeat(slopes, len(scores) // len(slopes), axis=0)

    def _initial(self, values: HostArray) -> Params:
        return {"theta": self.start(values[None])[0]}
