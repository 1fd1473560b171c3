"""Families of distributions to test. A parameter given a value is held fixed."""

from cgof.models._adapters.numpyro import from_numpyro
from cgof.models._adapters.scipy.model import from_scipy
from cgof.models._adapters.torch import from_torch
from cgof.models._families.beta import Beta
from cgof.models._families.exponential import Exponential
from cgof.models._families.gamma import Gamma
from cgof.models._families.gaussian_mixture import GaussianMixture
from cgof.models._families.kernel_exp_family import KernelExpFamily
from cgof.models._families.log_normal import LogNormal
from cgof.models._families.multivariate_normal import MultivariateNormal
from cgof.models._families.normal import Normal
from cgof.models._families.poisson import Poisson
from cgof.models._families.student_t import StudentT
from cgof.models._families.toggle_switch import ToggleSwitch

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
