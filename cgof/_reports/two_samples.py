"""What a result keeps of two samples."""

from dataclasses import dataclass
from functools import cached_property
from typing import Any, Self, cast

from cgof._arrays import Array, HostArray
from cgof._data.read import Data
from cgof._discrepancies.mean_features import Aspect
from cgof._discrepancies.standardise import Standardiser
from cgof._engine.parts import Outcome
from cgof._execution.forwarded import Forwarded
from cgof._processes.two_samples import TwoSamples
from cgof._reports.local_gap import LocalGap, joint_aspect, kernels_of
from cgof._results.plots.plot_samples import OF_TWO_SAMPLES
from cgof._results.report import Report
from cgof._results.witness import witness_at

_MEANINGS = (
    "The test found no clear difference. That does not prove the two alike.",
    "The samples differ by more than chance readily explains.",
)


@dataclass(frozen=True)
class TwoSampleReport(Report):
    """`x` takes the place of the data, and `y` that of a model's draws."""

    x: Data
    y: Data
    standardise: Standardiser
    kernels: list[Any]
    joint: Aspect | None

    pictures = OF_TWO_SAMPLES
    is_stein = False
    columns = Forwarded[tuple[str, ...] | None]("x.columns")

    @classmethod
    def of(cls, outcome: Outcome) -> Self:
        process = cast(TwoSamples, outcome.recipe.process)
        standardise = process.yardstick.standardise
        return cls(*process.samples, standardise, kernels_of(outcome), joint_aspect(outcome))

    @property
    def d(self) -> int:
        return int(self.x.values.shape[1])

    def fields(self) -> dict[str, Any]:
        return {
            "params": {},
            "discrepancy": "mmd",
            "estimator": None,
            "n_observations": self.x.n + self.y.n,
            "n_omitted": self.x.n_omitted + self.y.n_omitted,
            "columns": self.columns,
            "model": samples_name(self.x, self.y),
            "_meanings": _MEANINGS,
        }

    def witness(self, x: Any) -> Array:
        return witness_at(self, x, self.x.like)  # type: ignore[arg-type]

    def host_witness(self, points: HostArray) -> HostArray:
        return self.local_gap.witness(points)

    @cached_property
    def local_gap(self) -> LocalGap:
        return LocalGap.of(self.standardise, self.kernels, self.x.values, self.y.values)


def samples_name(x: Data, y: Data) -> str:
    return f"One distribution for x (n = {x.n:,}) and y (n = {y.n:,})"
