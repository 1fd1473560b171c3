"""The JAX backend of cgof."""

from cgof_jax._backend import JaxBackend

__all__ = ["backend"]

backend = JaxBackend()
