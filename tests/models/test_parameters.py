import numpy as np
import pytest
from numpy.testing import assert_allclose

from cgof._arrays.backend import to_host
from cgof.models._parameters import Coordinates
from cgof.models._support import Support

EXAMPLE = {"a": 1.0, "b": np.zeros(4), "cov": np.eye(3), "weights": np.ones(3) / 3}
ENDS = ([0, None, None, -1], [2, 3, np.inf, None])
BOUNDS = {"a": (0, None), "b": ENDS, "cov": "positive_definite", "weights": "simplex"}


def test_parameters_keep_their_bounds_and_return_to_theta(asarray, rtol, rng):
    coordinates = Coordinates.of(EXAMPLE, BOUNDS)
    theta = rng.normal(size=(2, 5, 13)) / 2
    params = {name: to_host(v) for name, v in coordinates.to_params(asarray(theta)).items()}
    assert Support(*ENDS).contains(params["b"]).all()
    assert np.linalg.eigvalsh(params["cov"]).min() > 0
    assert_allclose(params["weights"].sum(axis=-1), 1, rtol=rtol)
    assert_allclose(coordinates.to_theta(params), theta, atol=rtol)
    assert coordinates.logarithmic.sum() == 1 + 3 + 3 + 2


@pytest.mark.parametrize(
    "change", [{"a": -1.0}, {"cov": -np.eye(3)}, {"cov": np.tri(3)}, {"weights": np.ones(3)}]
)
def test_only_the_row_out_of_bounds_is_nan(change):
    rows = {name: np.stack([value, change.get(name, value)]) for name, value in EXAMPLE.items()}
    theta = Coordinates.of(EXAMPLE, BOUNDS).to_theta(rows)
    assert np.isfinite(theta[0]).all()
    assert np.isnan(theta[1]).all()


def test_no_parameters():
    assert Coordinates.of({}).to_theta({}).shape == (0,)


def test_jacobian_and_score_agree_with_differences(rng):
    support, z, step = Support(*ENDS), rng.normal(size=(6, 4)), 1e-6
    slopes = (support.from_real_line(z + step) - support.from_real_line(z - step)) / (2 * step)
    x = support.from_real_line(z)
    assert_allclose(support.stretch(x), slopes, rtol=1e-8)

    def log_density(z):
        x = support.from_real_line(z)
        return -(x**2) / 2 + np.log(support.stretch(x))

    expected = (log_density(z + step) - log_density(z - step)) / (2 * step)
    assert_allclose(support.score_on_real_line(x, -x), expected, atol=1e-6)
