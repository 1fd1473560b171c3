"""What a result keeps of a simulator that was tested by its mean features."""

from dataclasses import dataclass
from functools import cached_property
from typing import Any, cast

from cgof._arrays import HostArray
from cgof._discrepancies.mean_features import Aspect
from cgof._engine.parts import Outcome
from cgof._processes.simulator.process import SimulatorProcess
from cgof._reports.local_gap import MOST_ROWS, LocalGap, joint_aspect, kernels_of
from cgof._reports.member import Fitted


@dataclass(frozen=True, kw_only=True)
class SimulatorFitted(Fitted):
    process: SimulatorProcess
    kernels: list[Any]
    joint: Aspect | None

    @classmethod
    def of(cls, outcome: Outcome, **known: Any) -> "SimulatorFitted":
        process = cast(SimulatorProcess, outcome.recipe.process)
        given = process.problem, process.estimate, outcome.kernel
        return cls(
            *given, process=process, kernels=kernels_of(outcome), joint=joint_aspect(outcome)
        )

    def discrepancy_fields(self) -> dict[str, Any]:
        return {"discrepancy": "mmd", "n_simulations": self.process.n_draws}

    @cached_property
    def local_gap(self) -> LocalGap:
        sides: tuple[Any, ...] = self.points, self.draws(MOST_ROWS)
        return LocalGap.of(self.process.yardstick.standardise, self.kernels, *sides)

    def host_witness(self, points: HostArray) -> HostArray:
        return self.local_gap.witness(points)
