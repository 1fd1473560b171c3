"""Estimators, as pure functions of arrays. Everything here works under ``jit`` and ``vmap``.

`minimum_ksd`, `minimum_mmd` and `maximum_likelihood` fit a model. They are made of the rest: both
discrepancies are a squared norm, D(θ) = ‖r(θ)‖². Describe r by a `SteinResidual` or an
`MmdResidual`; its `Geometry` is all that `gauss_newton` or `closed_form` needs.
"""

from cgof._arrays.gauss_newton import gauss_newton
from cgof._arrays.geometry import Geometry
from cgof._discrepancies.mmd import MmdResidual
from cgof._discrepancies.stein import SteinResidual
from cgof.estimators._closed_form import closed_form
from cgof.estimators._of_models import maximum_likelihood, minimum_ksd, minimum_mmd

__all__ = [
    "Geometry",
    "MmdResidual",
    "SteinResidual",
    "closed_form",
    "gauss_newton",
    "maximum_likelihood",
    "minimum_ksd",
    "minimum_mmd",
]
