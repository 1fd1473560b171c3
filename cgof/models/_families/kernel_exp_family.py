"""The kernel exponential family in one dimension, cut to a finite basis."""

import math
from collections.abc import Iterator
from itertools import islice

import numpy as np

from cgof._arrays import Array, HostArray, Params, dot, epsilon, like, namespace
from cgof._arrays.gauss_newton import StepRules, gauss_newton
from cgof._arrays.geometry import Geometry
from cgof._arrays.loops import for_distinct, mean_over_rows
from cgof._arrays.summaries import log_sum_exp
from cgof.models import _arguments as arguments
from cgof.models._derived import uniforms
from cgof.models._families.both_tails import BothTails
from cgof.models._families.built_in import positive_integer, positive_number
from cgof.models._integrated_tails import integrated_tails
from cgof.models._parts import elementwise, formula, from_data
from cgof.models._quadrature import HINTS, DensityGrid, Effort, draws_from, log_densities, nodes_for
from cgof.models._record import Requirements
from cgof.models._tails import Tails

_EFFORT = Effort(1, 2, 112)
"""Two rounds will do, since the basis says where the mass can be."""
_PRIOR_SCALE = 100.0
"""The spread of a faint normal prior on θ. Without one, a rich basis has no likeliest member."""


class KernelExpFamily(BothTails):
    """A flexible family of unnormalised densities on the real line.

    The density is proportional to q(x) exp(Σᵢ θᵢ φᵢ(x)), where q is N(0, base_scale²) and
    φᵢ(x) = (√2 x/l)ⁱ exp(−x²/l²) / √i!, for i from 1 to `n_basis`. The weights θ are the
    parameter ``"theta"``. The family is tied to the origin and to its lengthscale l, so bring the
    data to a scale of a few units first.

    Parameters
    ----------
    n_basis : int
        The number of basis functions.
    lengthscale : float, default √2
        The lengthscale l of the basis.
    base_scale : float, default 3
        The standard deviation of q.
    """

    noise = staticmethod(uniforms)
    _flexible = True

    def __init__(
        self, n_basis: int, lengthscale: float = math.sqrt(2), base_scale: float = 3.0
    ) -> None:
        self.n_basis = positive_integer(n_basis, "n_basis")
        self.lengthscale = positive_number(lengthscale, "lengthscale")
        self.base_scale = positive_number(base_scale, "base_scale")
        super().__init__({"theta": None}, {}, normalized=False)

    def __repr__(self) -> str:
        defaults = {"lengthscale": math.sqrt(2), "base_scale": 3.0}
        changed = [
            f", {k}={getattr(self, k)}" for k, v in defaults.items() if getattr(self, k) != v
        ]
        return f"{self.name}(n_basis={self.n_basis}{''.join(changed)})"

    def _requirements(self, d: int) -> Requirements:
        return Requirements(dimension=1, min_rows=self.n_basis + 1, size=self.n_basis)

    def _shaped(self, params: Params, label: str) -> Params:
        return arguments.matching(params, dict.fromkeys(params, (self.n_basis,)), label)

    @elementwise
    def log_density(self, params: Params, x: Array) -> Array:
        theta = params["theta"]
        terms = islice(self._basis(x, self.n_basis), 1, None)
        return sum((theta[..., i, :] * term for i, term in enumerate(terms)), self._log_base(x))

    @elementwise
    def score(self, params: Params, x: Array) -> Array:
        """Use φᵢ′ = √2/l (√i φᵢ₋₁ − √(i+1) φᵢ₊₁)."""
        terms, total = self._basis(x, self.n_basis + 1), 0.0
        before, current = next(terms), next(terms)
        for i, after in enumerate(terms, start=1):
            slope = math.sqrt(i) * before - math.sqrt(i + 1) * after
            total, before, current = total + params["theta"][..., i - 1, :] * slope, current, after
        return math.sqrt(2) / self.lengthscale * total - x / self.base_scale**2

    @formula
    def simulate(self, params: Params, noise: Array) -> Array:
        # A grid made for rounded weights stays still as they move, which keeps the draws smooth.
        rounded = namespace(noise).round(4 * params["theta"]) / 4
        hints = like(self._nodes()[::16], noise)
        nodes = for_distinct(lambda at: nodes_for(self, {"theta": at}, hints, _EFFORT), rounded)
        return draws_from(
            self, DensityGrid(nodes, log_densities(self, params, nodes)), noise[..., 0]
        )

    simulate.on_grid = True

    @from_data
    def init(self, x: Array) -> Params:
        return {"theta": 0 * x[..., 0, :] * like(np.ones(self.n_basis), x)}

    @from_data
    def estimate(self, x: Array) -> Params:
        """Maximise the likelihood on a grid, under a faint prior."""
        xp, nodes = namespace(x), self._nodes()
        values = self._statistics({}, like(nodes[:, None], x))
        log_base = like(self._log_base(nodes) + np.log(np.gradient(nodes)), x)

        def geometry(theta: Array, means: Array) -> Geometry:
            # In an exponential family the information is the covariance of the statistics.
            logs = theta @ values.mT + log_base
            log_total = log_sum_exp(logs)
            masses = xp.exp(logs - log_total)
            expected = masses @ values
            centred = values - expected[:, None, :]
            information = (centred * masses[..., None]).mT @ centred
            return Geometry(
                2 * (log_total[:, 0] - dot(theta, means)), expected - means, information
            )

        means = mean_over_rows(
            lambda x: xp.mean(self._statistics({}, x), axis=-2),
            (xp.reshape(x, (-1, *x.shape[-2:])),),
            self.n_basis,
        )
        theta, _ = gauss_newton(
            geometry,
            0 * means,
            steps=500,
            ridge=1 / (x.shape[-2] * _PRIOR_SCALE**2),
            tolerance=1e-12 + epsilon(x),
            args=(means,),
            _rules=StepRules(scale=1.0, exact_curvature=True),
        )
        return {"theta": xp.reshape(theta, (*x.shape[:-2], -1))}

    @elementwise
    def _statistics(self, origin: Params, x: Array) -> Array:
        return namespace(x).stack(list(self._basis(x, self.n_basis))[1:], axis=-1)

    def _from_natural(self, origin: Params, delta: Array) -> Params:
        return {"theta": origin["theta"] + delta}

    def _tails(self, params: Params, x: Array) -> Tails:
        hints = like(self._nodes()[::8], x)
        return integrated_tails(self, {"theta": params["theta"][..., 0], HINTS: hints}, x)

    def _basis(self, x: Array, count: int) -> Iterator[Array]:
        """Yield φ₀ to φ_count, by a recurrence that never forms a power or a factorial."""
        t = math.sqrt(2) / self.lengthscale * x
        term = namespace(x).exp(-(t * t) / 2)
        yield term
        for i in range(1, count + 1):
            term = term * t / math.sqrt(i)
            yield term

    def _log_base(self, x: Array) -> Array:
        return -((x / self.base_scale) ** 2) / 2

    def _nodes(self) -> HostArray:
        """Return a grid that is fine where the basis lives, and covers the base beyond that."""
        reach = (math.sqrt(self.n_basis) + 8) * self.lengthscale / math.sqrt(2)
        tail = reach + np.linspace(0, 9 * self.base_scale, 129)[1:]
        return np.concat([-tail[::-1], np.linspace(-reach, reach, 1025), tail])
