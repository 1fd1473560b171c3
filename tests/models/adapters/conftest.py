from types import SimpleNamespace

import pytest

from cgof import models


@pytest.fixture
def library(xp):
    if "jax" in xp.__name__:
        dist = pytest.importorskip("numpyro.distributions")
        return SimpleNamespace(dist=dist, convert=models.from_numpyro)
    import torch

    return SimpleNamespace(dist=torch.distributions, convert=models.from_torch)
