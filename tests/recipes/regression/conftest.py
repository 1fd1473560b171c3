import numpy as np
import pytest


@pytest.fixture
def frame():
    """Covariates, and a true predictor `e` in them."""
    pandas = pytest.importorskip("pandas")
    rng = np.random.default_rng(1)
    columns = {"a": rng.normal(size=150), "b": rng.uniform(size=150)}
    table = pandas.DataFrame(columns | {"g": rng.choice(["u", "v", "w"], 150)})
    return table.assign(e=0.5 * table.a + 0.5 * table.b + 0.3 * (table.g == "v"))
