"""What `relative_test` returns."""

import textwrap
from dataclasses import dataclass
from typing import Any

from cgof._execution.printable import printable
from cgof._results.plain import record
from cgof._results.text.numbers import confidence

_MEASURES = {"likelihood": "mean negative log-likelihood", "mmd": "squared MMD"}


@dataclass(frozen=True, kw_only=True, repr=False)
class RelativeResult:
    """Which of two models is nearer to the data. `relative_test` describes the fields."""

    better: str | None
    pvalue: float
    difference: float
    interval: tuple[float, float]
    discrepancy: str
    alpha: float
    models: tuple[str, str]
    n_observations: int
    warnings: tuple[str, ...]

    def to_dict(self) -> dict[str, Any]:
        """Return the fields as valid JSON, in which a number that is not finite is None."""
        return record(self)

    def __repr__(self) -> str:
        verdict = f"The {self.better} model is" if self.better else "Neither model is clearly"
        evidence = f"p = {self.pvalue:.3g}" if self.pvalue >= 1e-6 else "p < 1e-06"
        paragraphs = [
            f"{verdict} nearer to the data at level {self.alpha:g} ({evidence}).",
            f"On {self.n_observations:,} rows, the {_MEASURES[self.discrepancy]} of the first "
            f"({self.models[0]}) less that of the second ({self.models[1]}) is "
            f"{self.difference:.3g}, with {confidence(self.alpha)} bounds "
            f"{self.interval[0]:.3g} to {self.interval[1]:.3g}.",
            "Both may still be wrong: composite_test checks one.",
            *(f"Warning: {message}" for message in self.warnings),
        ]
        return "\n".join(textwrap.fill(printable(each), 88) for each in paragraphs)
