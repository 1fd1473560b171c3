"""A model bound to one data set: all that a test asks of a model.

Everything here is NumPy in double precision and in the data's units. The work is linear in n; a
model written in another library converts on the way in and out. Shapes:

- `theta` is `(batch, p)`: the free parameters, in unconstrained coordinates.
- `x` is `(batch, n, d)`: observations. `z` is the same, mapped to the real line.
- `noise` is an array whose first axis is the batch.

The first axis of `x`, `z` and `noise` may be 1, to share them across the batch. A row that
cannot be computed comes back as NaN; it never raises for the others.
"""

from collections.abc import Callable
from dataclasses import dataclass
from typing import Any, ClassVar, Protocol

import numpy as np

from cgof._arrays import HostArray, Params


@dataclass(frozen=True)
class Requirements:
    """What data must be like before a model is bound to it."""

    dimension: int | None = None
    min_rows: int = 2
    support: tuple[Any, Any] | None = None
    closed: bool = False
    """Whether the ends of the support can occur."""

    integers: bool = False
    spread: bool = True
    """Whether a constant column is an error."""

    full_rank: bool = False
    size: int = 0
    """The number of free parameters, for a family in which it can be huge."""


class NaturalForm(Protocol):
    """The score of an exponential family, which is linear in natural parameters `eta`."""

    regularise: bool
    """Whether an ill-conditioned fit is usual, and gets a ridge with no warning."""

    def basis(self, z: HostArray) -> tuple[HostArray, HostArray]:
        """Return the scores at `eta = 0`, `(batch, n, d)`, and the slopes, `(batch, p, n, d)`."""

    def to_theta(self, eta: HostArray) -> HostArray:
        """Convert to `theta`, which is NaN where `eta` is no member of the family."""


class KernelMean(Protocol):
    """The exact mean embedding μ of a model under one kernel."""

    knows_gram: ClassVar[bool]

    def at(self, theta: HostArray, x: HostArray, tangents: bool) -> HostArray:
        """Return μ(x), then each ∂μ(x)/∂θ if asked: `(batch, 1 + p, n)` or `(batch, 1, n)`."""

    def squared_norm(self, theta: HostArray) -> HostArray:
        """Return ⟨μ, μ⟩."""

    def products(self, theta: HostArray) -> tuple[HostArray, HostArray, HostArray | None]:
        """Return ⟨μ, μ⟩, ⟨μ, ∂μ⟩ `(batch, p)`, and ⟨∂μ, ∂μ⟩ `(batch, p, p)` if it is known."""


class Family:
    """The base of bound models. A subclass sets the flags for the parts that it implements."""

    name: str
    size: int
    """The number of free parameters, p."""

    has_score = False
    moving_support = False
    """Whether a free parameter moves the support, which rules out the KSD."""

    has_simulator = False
    """Whether `noise` and `simulate` work. A black box does both, with seeds as its noise."""

    smooth = False
    """Whether simulations are differentiable in `theta`, so that `simulation_tangents` works."""

    secant_step: float | None = None
    """The width of differences in `theta` for a simulator that is not smooth, if it is known."""

    has_sampler = False
    has_own_estimator = False
    has_likelihood = False
    """Whether the density is normalised."""

    start_is_guess = False
    """Whether the start is a user's, and so may be far from the data."""

    has_start_ranges = False
    vectorised = False
    """Whether a large batch costs far less than its rows would one by one."""

    discrete = False
    natural: NaturalForm | None = None

    capped: HostArray
    """Flags the coordinates that are logs or logits, in which a step should stay near 1."""

    unseen_by_scores: HostArray
    """Flags the coordinates that the KSD cannot estimate, which stay where `start` puts them."""

    def params(self, theta: HostArray) -> Params:
        """Return the parameters, fixed ones too, of one `(p,)` row."""
        raise NotImplementedError

    def start(self, x: HostArray) -> HostArray:
        """Return the model's starting point for each data set."""
        raise NotImplementedError

    def random_starts(self, rng: np.random.Generator, count: int) -> HostArray:
        """Draw starting points from the model's ranges, or else around its start."""
        raise NotImplementedError

    def to_real_line(self, x: HostArray) -> HostArray:
        """Map a bounded support to the real line, where the Stein identity holds."""
        return x

    def scores(self, theta: HostArray, z: HostArray) -> HostArray:
        """Return the scores of the density of `z`, `(batch, n, d)`."""
        raise NotImplementedError

    def score_tangents(self, theta: HostArray, z: HostArray) -> tuple[HostArray, HostArray]:
        """Return the scores and their derivatives in `theta`, `(batch, p, n, d)`."""
        raise NotImplementedError

    def noise(self, rng: np.random.Generator, count: int, m: int) -> HostArray:
        """Draw the noise for `count` sets of `m` simulations."""
        raise NotImplementedError

    def simulate(self, theta: HostArray, noise: HostArray) -> HostArray:
        """Return the simulations, `(batch, m, d)`."""
        raise NotImplementedError

    def simulation_tangents(
        self, theta: HostArray, noise: HostArray
    ) -> tuple[HostArray, HostArray]:
        """Return the simulations and their derivatives in `theta`, `(batch, p, m, d)`."""
        raise NotImplementedError

    def kernel_mean(self, kernel: Any) -> KernelMean | None:
        """Return the exact embedding under a kernel whose lengthscales are set, if there is one."""
        return None

    def sample(self, theta: HostArray, rng: np.random.Generator, count: int, n: int) -> HostArray:
        """Draw `(count, n, d)` observations, inside the support, from one `(p,)` row."""
        raise NotImplementedError

    def estimate(self, x: HostArray, near: HostArray | None = None) -> HostArray:
        """Fit each data set by the model's own estimator, or else by maximum likelihood.

        A solver that runs to convergence may begin at `near`, a `(p,)` row. A fit that fails
        is NaN.
        """
        raise NotImplementedError

    def log_likelihood(self, theta: HostArray, x: HostArray) -> HostArray:
        """Return each row's total, or minus infinity. It is needed where the start is a guess."""
        raise NotImplementedError

    def estimate_with(self, estimator: Callable[[Any], Params], x: HostArray) -> HostArray:
        """Fit each data set by a user's function, which gets it in the form the data came in."""
        raise NotImplementedError
