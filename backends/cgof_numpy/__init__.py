"""The NumPy backend of cgof, which also serves any library that follows the standard."""

from cgof_numpy._backend import StandardBackend

__all__ = ["StandardBackend", "backend"]

backend = StandardBackend()
