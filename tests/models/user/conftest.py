import numpy as np
import pytest


@pytest.fixture
def bind():
    def bound(model, data, like=None):
        values = np.asarray(data, dtype=float)
        return model._bind(
            values.reshape(len(values), -1),
            one_axis=values.ndim == 1,
            like=np.zeros(0) if like is None else like,
            rng=np.random.default_rng(0),
        )

    return bound
