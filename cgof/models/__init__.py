"""Families of distributions to test. A parameter given a value is held fixed."""

from cgof.models._adapters.numpyro import from_numpyro
from cgof.models._adapters.scipy.model import from_scipy
from cgof.models._adapters.statsmodels.model import from_statsmodels
from cgof.models._adapters.torch import from_torch
from cgof.models._families.beta import Beta
from cgof.models._families.binomial import Binomial
from cgof.models._families.dirichlet import Dirichlet
from cgof.models._families.exponential import Exponential
from cgof.models._families.gamma import Gamma
from cgof.models._families.gaussian_mixture import GaussianMixture
from cgof.models._families.kernel_exp_family import KernelExpFamily
from cgof.models._families.log_normal import LogNormal
from cgof.models._families.multivariate_normal import MultivariateNormal
from cgof.models._families.negative_binomial import NegativeBinomial
from cgof.models._families.normal import Normal
from cgof.models._families.poisson import Poisson
from cgof.models._families.student_t import StudentT
from cgof.models._families.toggle_switch import ToggleSwitch
from cgof.models._families.truncated import Truncated
from cgof.models._families.von_mises_fisher import VonMisesFisher
from cgof.models._families.weibull import Weibull
from cgof.models._families.zero_inflated import ZeroInflated
from cgof.models._predictions.categorical import Categorical
from cgof.models._regression.mixed import Mixed
from cgof.models._regression.model import Regression
from cgof.models._series.arima import ARIMA

__all__ = [
    "ARIMA",
    "Beta",
    "Binomial",
    "Categorical",
    "Dirichlet",
    "Exponential",
    "Gamma",
    "GaussianMixture",
    "KernelExpFamily",
    "LogNormal",
    "Mixed",
    "MultivariateNormal",
    "NegativeBinomial",
    "Normal",
    "Poisson",
    "Regression",
    "StudentT",
    "ToggleSwitch",
    "Truncated",
    "VonMisesFisher",
    "Weibull",
    "ZeroInflated",
    "from_numpyro",
    "from_scipy",
    "from_statsmodels",
    "from_torch",
]
