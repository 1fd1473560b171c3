"""The settings of the default estimator."""

import math
import numbers
from dataclasses import dataclass
from typing import Any

from cgof._execution.arguments import read_count


@dataclass(frozen=True, kw_only=True)
class MinimumDistance:
    """Estimate the parameters by minimising the test's own discrepancy.

    This is what ``estimator=None`` means. It uses the closed form where one exists (the KSD of
    an exponential family), and otherwise damped Gauss-Newton steps until they converge.

    The search is over unconstrained coordinates θ: the logarithm of a positive parameter, the
    logit of a bounded one. The textbook families also measure θ in the data's own spread.

    Parameters
    ----------
    optimizer : optional
        An Optax transformation, a `torch.optim` class (or a `functools.partial` of one), or the
        name of a method of `scipy.optimize.minimize`. It may be from any library.
    steps : int, optional
        The most steps to take. The default is 200.
    starts : int, optional
        The number of starting points: the model's own, and others drawn at random from its
        `start_ranges`, or else around its own. The default is 200 for a model with ranges, else 1.
    keep : int, optional
        How many of the best starting points go on to be optimised. The default is 4.
    ridge : float, optional
        Minimise D(θ) + ridge·‖θ‖², and report D alone. By default there is no penalty, unless
        a closed form is ill-conditioned; the result reports the ridge that was used.

    Examples
    --------
    >>> estimator = MinimumDistance(optimizer="L-BFGS-B", starts=50, keep=3)
    """

    optimizer: Any = None
    steps: int | None = None
    starts: int | None = None
    keep: int | None = None
    ridge: float | None = None

    def __post_init__(self) -> None:
        for name in ("steps", "starts", "keep"):
            if (value := getattr(self, name)) is not None:
                read_count(value, name, "or None")
        if self.keep and self.starts and self.keep > self.starts:
            raise ValueError(f"keep={self.keep} cannot be more than starts={self.starts}.")
        ridge = 0.0 if self.ridge is None else self.ridge
        if not (isinstance(ridge, numbers.Real) and 0 <= float(ridge) < math.inf):
            raise ValueError(f"ridge must be a number, zero or more, or None, not {ridge!r}.")
