"""A distribution is read by what it does, where its constraint tells only a part."""

import numpy as np
import pytest
from scipy import stats

import cgof
from cgof import models


def run(*arguments):
    return cgof.composite_test(*arguments, n_resamples=19, rng=0)


def transformed(library, loc, scale, rate=2.0):
    dist = library.dist
    return dist.TransformedDistribution(
        dist.Poisson(rate), [dist.transforms.AffineTransform(loc, scale)]
    )


@pytest.mark.library("torch")
@pytest.mark.parametrize("scale", [1.0, -1.0])
def test_shifted_counts_are_counts(library, scale):
    model = library.convert(lambda rate: transformed(library, 1.0, scale, rate), init={"rate": 1.0})
    assert model.discrete
    assert model.support == ((1, np.inf) if scale > 0 else (-np.inf, 1))
    counts = np.arange(-1, 6)
    found = model.density({"rate": 2.0}, 1 + scale * counts)
    np.testing.assert_allclose(found, stats.poisson.pmf(counts, 2), rtol=1e-5)


@pytest.mark.library("torch")
def test_shifted_counts_get_the_verdict_of_the_counts(library, rng):
    model = library.convert(lambda rate: transformed(library, 1.0, 1.0, rate), init={"rate": 1.0})
    counts = rng.poisson(2.0, 500)
    found, expected = run(1.0 + counts, model), run(counts, models.Poisson())
    assert found.params["rate"] == pytest.approx(counts.mean(), rel=1e-4)
    assert not found.reject
    assert not expected.reject


@pytest.mark.library("torch")
@pytest.mark.parametrize(
    ("init", "fixed"),
    [
        ({"loc": 0.0}, {"scale": 1.0}),
        ({}, {"loc": 0.0, "scale": 2.0}),
        ({}, {"loc": 0.5, "scale": 1.0}),
    ],
    ids=["a free shift", "even counts", "halves"],
)
def test_other_lattices_are_refused(library, xp, init, fixed):
    def family(loc, scale):
        return transformed(library, loc, scale, 2 + 0 * loc)

    with pytest.raises(ValueError, match="test the counts themselves"):
        library.convert(family, init=init, **fixed)


@pytest.mark.library("jax")
def test_a_hurdle_is_the_same_model_as_extra_zeros(library, rng):
    rain = rng.lognormal(1, 0.5, 200) * (rng.random(200) > 0.3)
    init = {"gate": 0.5, "loc": 0.0, "scale": 1.0}
    found = run(rain, library.convert(library.dist.HurdleLogNormal, init=init))
    expected = run(rain, models.ZeroInflated(models.LogNormal()))
    assert found.params["gate"] == pytest.approx(np.mean(rain == 0), rel=1e-3)
    assert found.params["loc"] == pytest.approx(np.log(rain[rain > 0]).mean(), rel=1e-3)
    assert found.components[2].statistic == pytest.approx(expected.components[2].statistic, rel=0.1)


@pytest.mark.library("jax")
def test_an_atom_within_the_support_is_refused(library):
    def family(gate):
        return library.dist.HurdleProbs(library.dist.Normal(3.0, 1.0), gate)

    with pytest.raises(ValueError, match="ZeroInflated"):
        library.convert(family, init={"gate": 0.3})


@pytest.mark.library("torch")
@pytest.mark.parametrize("checks", [True, False])
def test_values_that_the_float_type_crowds_together_are_no_atoms(library, checks, monkeypatch):
    monkeypatch.setattr(library.dist.Distribution, "_validate_args", checks)

    def family(concentration):
        return library.dist.Independent(library.dist.Beta(concentration, concentration), 0)

    model = library.convert(family, init={"concentration": 0.02})
    assert not model.discrete
    assert model.support == (0, 1)


@pytest.mark.library("torch")
def test_a_family_that_runs_only_in_single_precision(library, rng):
    x = stats.genpareto.rvs(0.2, scale=2, size=200, random_state=rng)
    init = {"scale": 1.0, "concentration": 0.1}
    found = run(x, library.convert(library.dist.GeneralizedPareto, init=init, loc=0.0))
    shape, _, scale = stats.genpareto.fit(x, floc=0)
    assert found.params["concentration"] == pytest.approx(shape, abs=0.04)  # half a standard error
    assert found.params["scale"] == pytest.approx(scale, rel=0.05)
    assert not found.reject
