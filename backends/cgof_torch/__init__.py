"""The PyTorch backend of cgof."""

from cgof_torch._backend import TorchBackend
from cgof_torch._compile import TracedTorchBackend

__all__ = ["backend"]

backend = TorchBackend()
backend.traced = TracedTorchBackend()
