"""Kernels, which set the scale at which a test compares the data with the model.

Wherever a kernel is accepted, so is a plain function of two points, each of shape ``(d,)``.
Calling a kernel on two sets of points returns their kernel matrix.
"""

from cgof.kernels._average import Average
from cgof.kernels._gaussian import Gaussian
from cgof.kernels._median import median_heuristic
from cgof.kernels._profiles import IMQ, Energy, Matern
from cgof.kernels._tilted import Tilted

__all__ = ["IMQ", "Average", "Energy", "Gaussian", "Matern", "Tilted", "median_heuristic"]
