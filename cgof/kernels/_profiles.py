"""The kernels of distance that need only a profile."""

import copy
import math
import numbers
from dataclasses import dataclass
from typing import Any, Self

from cgof._arrays import Array, in_torch_compile, is_array, namespace
from cgof._arrays.backend import to_host
from cgof.kernels._distances import safe_inverse, safe_sqrt
from cgof.kernels._radial import Radial


@dataclass(frozen=True, repr=False)
class Scaled(Radial):
    """A kernel of distance with a lengthscale."""

    _fades = True
    lengthscale: Any = None

    def __post_init__(self) -> None:
        object.__setattr__(self, "lengthscale", _checked(self.lengthscale, type(self).__name__))

    def __repr__(self) -> str:
        return f"{type(self).__name__}({self._shown})"

    def _with_lengthscale(self, lengthscale: Any) -> Self:
        changed = copy.copy(self)
        object.__setattr__(changed, "lengthscale", lengthscale)
        return changed

    @property
    def _shown(self) -> str:
        if isinstance(self.lengthscale, float):
            return f"{self.lengthscale:.4g}"
        return "" if self.lengthscale is None else repr(self.lengthscale)

    @property
    def _unit(self) -> Any:
        return self.lengthscale


class IMQ(Scaled):
    """The inverse multiquadric kernel, (1 + r² / 2l²)^(−1/2), which has heavy tails.

    Parameters
    ----------
    lengthscale : float, optional
        The lengthscale l. The default is the median heuristic of the data.
    """

    def _profile(self, squared: Array, order: int) -> list[Array]:
        inverse = 2 / (2 + squared)
        profile = [namespace(squared).sqrt(inverse)]
        for power in range(order):
            profile.append(-(power + 0.5) * inverse * profile[-1])
        return profile


@dataclass(frozen=True, init=False, repr=False)
class Matern(Scaled):
    """The Matérn kernel, which is rougher than the Gaussian.

    With t = √(2ν)·r / l it is exp(−t) for ν = 0.5, (1 + t)·exp(−t) for ν = 1.5 and
    (1 + t + t²/3)·exp(−t) for ν = 2.5.

    Parameters
    ----------
    lengthscale : float, optional
        The lengthscale l. The default is the median heuristic of the data.
    nu : float, default 2.5
        The smoothness ν: 0.5, 1.5, 2.5, and so on up to 10.5. The KSD needs at least 1.5.
    """

    _degree: int = 2  # an integer, so that it stays static under jit

    def __init__(self, lengthscale: Any = None, nu: float = 2.5) -> None:
        if not isinstance(nu, numbers.Real) or nu not in [k + 0.5 for k in range(11)]:
            raise ValueError(
                f"nu must be one of 0.5, 1.5, 2.5, ..., 10.5, not {nu!r}. For a smoother kernel "
                "use kernels.Gaussian; for another nu, pass a function of two points."
            )
        super().__init__(lengthscale)
        object.__setattr__(self, "_degree", int(nu))

    @property
    def nu(self) -> float:
        """The smoothness."""
        return self._degree + 0.5

    def __repr__(self) -> str:
        return f"Matern({self._shown}{', ' if self._shown else ''}nu={self.nu})"

    @property
    def _differentiable(self) -> bool:
        return self._degree > 0

    def _profile(self, squared: Array, order: int) -> list[Array]:
        # With B the reverse Bessel polynomials, (1/t) d/dt [B_n(t) e⁻ᵗ] = −B_{n−1}(t) e⁻ᵗ.
        rate = 2 * self.nu
        t = safe_sqrt(rate * squared)
        decay = namespace(t).exp(-t) / _bessel_polynomial(self._degree, 0.0)
        return [
            (-rate) ** k * _bessel_polynomial(self._degree - k, t) * decay for k in range(order + 1)
        ]


@dataclass(frozen=True)
class Energy(Radial):
    """The distance kernel, −‖x − y‖, whose squared MMD is the energy distance.

    That is 2·E‖X − Y‖ − E‖X − X′‖ − E‖Y − Y′‖. It has no lengthscale, and no derivative at
    zero, so it serves the MMD alone.
    """

    @property
    def _differentiable(self) -> bool:
        return False

    @property
    def _unit(self) -> float:
        return 1.0

    def _profile(self, squared: Array, order: int) -> list[Array]:
        return [-safe_sqrt(squared)]


def _bessel_polynomial(degree: int, t: Any) -> Any:
    if degree < 0:
        return safe_inverse(t)
    total: Any = 1.0
    for k in range(1, degree + 1):
        total = total * t + math.comb(degree + k, 2 * k) * math.prod(range(1, 2 * k, 2))
    return total


def _checked(lengthscale: Any, name: str) -> Any:
    if lengthscale is None:
        return None
    value = None
    if isinstance(lengthscale, numbers.Real) and not isinstance(lengthscale, bool):
        value = lengthscale = float(lengthscale)
    elif is_array(lengthscale) and lengthscale.ndim == 0:
        if in_torch_compile():
            return lengthscale
        try:
            value = float(to_host(lengthscale))
        except (TypeError, RuntimeError):
            return lengthscale  # it is being traced, and has no value yet
    if value is None or not 0 < value < math.inf:
        raise ValueError(
            f"lengthscale must be one positive number, or None for the median heuristic, not "
            f"{lengthscale!r}. For example: kernels.{name}(1.0)."
        )
    return lengthscale
