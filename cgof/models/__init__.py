"""Families of distributions to test. A parameter given a value is held fixed."""

from cgof.models._beta import Beta
from cgof.models._exponential import Exponential
from cgof.models._from_numpyro import from_numpyro
from cgof.models._from_scipy import from_scipy
from cgof.models._from_torch import from_torch
from cgof.models._gamma import Gamma
from cgof.models._gaussian_mixture import GaussianMixture
from cgof.models._kernel_exp_family import KernelExpFamily
from cgof.models._log_normal import LogNormal
from cgof.models._multivariate_normal import MultivariateNormal
from cgof.models._normal import Normal
from cgof.models._poisson import Poisson
from cgof.models._student_t import StudentT
from cgof.models._toggle_switch import ToggleSwitch

__all__ = [
    "Beta",
    "Exponential",
    "Gamma",
    "GaussianMixture",
    "KernelExpFamily",
    "LogNormal",
    "MultivariateNormal",
    "Normal",
    "Poisson",
    "StudentT",
    "ToggleSwitch",
    "from_numpyro",
    "from_scipy",
    "from_torch",
]
