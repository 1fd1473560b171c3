"""The PyTorch backend of cgof."""

from cgof_torch._backend import TorchBackend

__all__ = ["backend"]

backend = TorchBackend()
