"""A model whose parts describe different distributions is refused, and a right one is not."""

import numpy as np
import pytest
from scipy import special, stats
from scipy.signal import lfilter

import cgof
from cgof import Model, models

OPTIONS = {"n_resamples": 19, "rng": 0}
SCALED = {"init": {"loc": 0.0, "scale": 1.0}, "bounds": {"scale": (0, None)}}


def bell(p, x):
    return -(((x - p["loc"]) / p["scale"]) ** 2).reshape(x.shape[0], -1).sum(1) / 2


def slope(p, x):
    return (p["loc"] - x) / p["scale"] ** 2


def normal_logs(p, x):
    return stats.norm.logpdf(x, p["loc"], p["scale"])


def normal_cdf(p, x):
    return special.log_ndtr((x - p["loc"]) / p["scale"])


def squared(p):
    return p | {"scale": p["scale"] ** 2}


def draws(power, *columns):
    """With a power of 2, the sampler takes a variance for a scale. They agree at the start."""
    return lambda p, rng, n: rng.normal(p["loc"], p["scale"] ** power, (n, *columns))


@pytest.mark.parametrize(
    ("part", "named", "columns"),
    [
        ({"log_density": bell}, "log_density", ()),
        ({"log_density": bell}, "log_density", (3,)),
        ({"score": slope}, "score", ()),
        ({"score": slope}, "score", (3,)),
        ({"log_cdf": normal_cdf}, "CDF", ()),
    ],
)
def test_draws_must_follow_each_other_part(part, named, columns, rng):
    x = rng.normal(1, 3, (60, *columns))
    with pytest.raises(ValueError, match=f"The sample and the {named} of Model disagree at loc="):
        cgof.composite_test(x, Model(**SCALED, **part, sample=draws(2, *columns)), **OPTIONS)
    right = Model(**SCALED, **part, sample=draws(1, *columns))
    assert cgof.composite_test(x, right, **OPTIONS).params["scale"] == pytest.approx(3, rel=0.3)


def test_a_simulator_is_checked_in_its_own_library(float64, xp, rng):
    model = Model(
        init={},
        log_density=lambda _, x: -xp.sum(x**2, axis=1) / 2,
        simulate=lambda _, noise: noise + xp.roll(noise, 1, axis=1) / 2,
        noise=lambda rng, n: rng.normal(size=(n, 2)) / 1.25**0.5,
    )
    with pytest.raises(ValueError, match="The simulate and the log_density"):
        cgof.ksd_test(float64(rng.normal(size=(40, 2))), model, bootstrap="wild", **OPTIONS)


@pytest.mark.parametrize("wrap", [lambda m: models.Truncated(m, low=-20), "regression"])
def test_a_family_within_another_model_is_checked(wrap, rng):
    family = Model(**SCALED, log_density=normal_logs, normalized=True, sample=draws(2))
    column = rng.normal(size=60)
    model = models.Regression(family, loc=column) if wrap == "regression" else wrap(family)
    with pytest.raises(ValueError, match="The sample and the log_density"):
        cgof.composite_test(column + rng.normal(0, 3, 60), model, **OPTIONS)


def test_counts_and_an_undeclared_end_are_checked(rng):
    counts = Model(
        init={},
        support=(0, None),
        discrete=True,
        log_density=lambda _, x: -x / 2,
        sample=lambda _, rng, n: rng.geometric(1 - np.exp(-0.5), n),  # It starts at 1.
    )
    half = Model(init={}, log_density=lambda _, x: -(x**2), sample=lambda _, g, n: g.random(n))
    for model in (counts, half):
        with pytest.raises(ValueError, match=r"disagree.*support="):
            cgof.composite_test(model.sample({}, rng, 50), model, **OPTIONS)


def test_a_slight_disagreement_gets_a_second_look(rng):
    model = Model(
        init={}, log_density=lambda _, x: -abs(x), sample=lambda _, rng, n: rng.normal(size=n)
    )
    with pytest.raises(ValueError, match="The sample and the log_density"):
        cgof.composite_test(rng.laplace(size=100), model, **OPTIONS)


@pytest.mark.parametrize(
    ("laws", "support"),
    [
        ([stats.expon()], (0, None)),
        ([stats.beta(0.7, 1)], (0, 1)),
        ([stats.norm(9), stats.expon()], ([-np.inf, 0], None)),
    ],
)
def test_an_end_at_zero_or_one_is_found(laws, support, rng):
    def log_density(_, x):
        return sum(law.logpdf(x.reshape(len(x), -1)[:, i]) for i, law in enumerate(laws))

    x = np.column_stack([law.rvs(50, random_state=rng) for law in laws])
    found, declared = (
        cgof.composite_test(x, Model(init={}, log_density=log_density, support=ends), **OPTIONS)
        for ends in (None, support)
    )
    np.testing.assert_allclose(found.null_distribution, declared.null_distribution)
    assert found.components == declared.components


def test_another_edge_is_named_after_a_rejection(rng):
    fixed = Model(init={}, log_density=lambda _, x: stats.expon.logpdf(x, 2))
    with pytest.warns(UserWarning, match="beyond an edge that is not declared"):
        cgof.composite_test(2 + rng.exponential(3, 50), fixed, **OPTIONS)


def test_an_edge_that_only_starts_at_zero_is_not_fixed_there(rng):
    def log_density(p, x):
        return np.where(x > p["start"], 3 * np.log(abs(x - p["start"])) - x, -np.inf)

    model, x = Model(init={"start": 0.0}, log_density=log_density), rng.gamma(4, 1, 100)
    with pytest.warns(UserWarning, match="beyond an edge that is not declared"):
        cgof.ksd_test(x, model, estimator=lambda _: {"start": -3.0}, **OPTIONS)


def test_a_score_or_a_cdf_must_be_that_of_the_density(rng):
    x = rng.normal(1, 3, 60)
    wrong = Model(**SCALED, log_density=bell, score=lambda p, x: slope(p, x) * p["scale"])
    with pytest.raises(ValueError, match=r"score, at .* disagrees with its log_density"):
        cgof.ksd_test(x, wrong, **OPTIONS)
    wrong = Model(**SCALED, log_density=bell, log_cdf=lambda p, x: normal_cdf(p, x / 2))
    with pytest.raises(ValueError, match="The density and the CDF"):
        cgof.composite_test(x, wrong, **OPTIONS)
    tails = {"log_cdf": normal_cdf, "log_sf": lambda p, x: normal_cdf(squared(p), 2 * p["loc"] - x)}
    with pytest.raises(ValueError, match="The density and the CDF"):
        cgof.composite_test(x, Model(**SCALED, log_density=bell, **tails), **OPTIONS)


def test_a_density_that_claims_its_constant_must_have_it(rng):
    def log_density(p, x):
        return bell(p, x) - 2 * np.log(p["scale"])

    with pytest.raises(ValueError, match=r"normalized=True, but its density integrates to 2\.51"):
        model = Model(**SCALED, log_density=log_density, normalized=True)
        cgof.composite_test(rng.normal(1, 3, 60), model, **OPTIONS)


@pytest.mark.parametrize("phi", [0.0, 0.5])
def test_a_density_may_not_read_the_row_before(phi, rng):
    def log_density(p, x):
        return stats.norm.logpdf(x - p["phi"] * np.concat([[0], x[:-1]]))

    model = Model(init={"phi": phi}, log_density=log_density, normalized=True)
    with pytest.raises(ValueError, match="each observation must be treated alone"):
        cgof.composite_test(lfilter([1], [1, -0.7], rng.normal(size=100)), model, **OPTIONS)


def test_parameters_must_be_used(rng):
    x = rng.normal(1, 4, 80)
    for part in (
        {"log_density": lambda _, x: -(x**2), "sample": draws(1)},
        {"sample": lambda _, rng, n: rng.normal(size=n)},
    ):
        with pytest.raises(ValueError, match=r"ignored them all: \['loc', 'scale'\]"):
            cgof.fit(x, Model(**SCALED, **part))
    model = Model(**SCALED, log_density=lambda p, x: -((x - p["loc"]) ** 2) / 2)
    with pytest.warns(UserWarning, match=r"did not change with \['scale'\]"):
        assert cgof.composite_test(x, model, **OPTIONS).reject
    assert not cgof.composite_test(x / 4, model, **OPTIONS).warnings


def test_a_regressions_function_must_use_its_parameters(rng):
    x = rng.normal(size=80)
    y, options = x**2 + rng.normal(0, 0.1, 80), {"covariates": x, "init": {"a": 1.0, "b": 1.0}}
    with pytest.raises(ValueError, match=r"function for 'loc' .* ignored them all"):
        cgof.composite_test(y, models.Regression(models.Normal(), loc=lambda _, x: x, **options))
    line = models.Regression(models.Normal(), loc=lambda p, x: p["a"] * x, **options)
    with pytest.warns(UserWarning, match=r"did not change with \['b'\]"):
        cgof.composite_test(y, line, **OPTIONS)


def test_a_random_nan_is_refused(rng):
    def log_density(p, x):
        return np.where(rng.random(x.shape) < 1e-4, np.nan, -(((x - p["loc"]) / p["scale"]) ** 2))

    with pytest.raises(ValueError, match="NaN at some points in one call and not in the next"):
        model = Model(**SCALED, log_density=log_density)
        cgof.composite_test(rng.normal(3, 2, 100), model, **OPTIONS)


@pytest.mark.parametrize("kind", ["pandas", "dict"])
def test_a_function_cannot_edit_the_covariates(kind, rng):
    def line(p, table):
        table["x"] -= float(p["start"])
        return p["slope"] * np.asarray(table["x"])

    x = rng.uniform(1, 3, 60)
    y, table = 2 * x - 1 + rng.normal(size=60), {"x": x.copy()}
    table = table if kind == "dict" else pytest.importorskip(kind).DataFrame(table)
    init = {"slope": 1.5, "start": 0.1}
    model = models.Regression(models.Normal(), loc=line, covariates=table, init=init)
    result = cgof.composite_test(y, model, **OPTIONS)
    np.testing.assert_array_equal(table["x"], x)
    assert result.params["slope"] == pytest.approx(np.polyfit(x, y, 1)[0], rel=1e-3)
