"""A classifier's chances, tested as they are."""

import pickle
import re

import numpy as np
import pytest
from scipy import special, stats

import cgof
from cgof import models


def check(*arguments, **options):
    return cgof.composite_test(*arguments, **{"n_resamples": 99, "rng": 0} | options)


def temperature(result):
    return float(re.search(r"temperature of ([\d.]*\d)", " ".join(str(result).split()))[1])


@pytest.fixture
def binary(rng):
    logits = rng.normal(0, 1.5, 2000)
    return rng.binomial(1, special.expit(logits)), logits


@pytest.fixture
def classes(rng):
    logits = rng.normal(0, 2, (1500, 6))
    return (logits + rng.gumbel(size=logits.shape)).argmax(axis=1), logits


def test_every_way_to_hold_the_chances_is_one_test(binary):
    y, p = binary[0], special.expit(binary[1])
    both = np.column_stack([1 - p, p])
    result = check(y, models.Binomial(1, p=p))
    assert not result.reject
    assert result.log_likelihood == pytest.approx(stats.bernoulli(p).logpmf(y).sum())
    assert "held-out rows" in " ".join(str(result).split())
    others = stats.bernoulli(p), stats.binom(1, p), models.Binomial(1, both)
    for model in *others, models.Categorical(both):
        assert check(y == 1, model).pvalue == result.pvalue


@pytest.mark.parametrize("size", [2, 5])
def test_true_chances_give_uniform_pvalues(rng, size):
    def pvalue():
        logits = rng.normal(0, 1.5, (100, size))
        labels = (logits + rng.gumbel(size=logits.shape)).argmax(axis=1)
        model = models.Categorical(special.softmax(logits, axis=1))
        return check(labels, model, n_resamples=39, rng=rng).pvalue - rng.random() / 40

    assert stats.kstest([pvalue() for _ in range(100)], "uniform").pvalue > 0.001


@pytest.mark.parametrize(("heat", "words"), [(2.0, "too sure"), (0.5, "too timid")])
def test_the_temperature_is_recovered(binary, classes, heat, words):
    of_two = check(binary[0], models.Binomial(1, special.expit(heat * binary[1])))
    of_six = check(classes[0], models.Categorical(special.softmax(heat * classes[1], axis=1)))
    for result in of_two, of_six:
        assert words in result.departure
        assert temperature(result) == pytest.approx(heat, rel=0.15)


def test_a_bias_names_its_class(classes):
    labels, logits = classes
    names = np.array(list("fedcba"))
    chances = special.softmax(logits + np.eye(6)[1], axis=1)
    result = check(names[labels], models.Categorical(chances, classes=names))
    assert result.departure.startswith("The chances of class e are too high")
    assert f"{chances[:, 1].mean():.1%}" in result.departure
    assert pickle.loads(pickle.dumps(result)).departure == result.departure


def test_an_inverted_classifier_is_rejected_and_a_refit_warns(binary):
    y, inverted = binary[0], special.expit(-binary[1])
    assert "inverted" in check(y, models.Binomial(1, p=inverted)).departure
    for chances in inverted, inverted / 10:
        with pytest.warns(UserWarning, match=r"refitted.*Binomial\(1, p=chances\)"):
            result = check(y, models.Regression(models.Binomial(1), p=chances))
        assert len(result.coefficients) == 2
    assert not check(y, models.Regression(models.Binomial(1), p=binary[1])).warnings


def test_covariates_show_what_the_chances_hide(rng):
    age = rng.uniform(20, 80, 1000)
    y = rng.binomial(1, np.where(age > 65, 0.7, 0.3))
    model = models.Binomial(1, p=np.full(1000, 0.4))
    assert not check(y, model).reject
    found = re.match(
        r"Where age is (\d+).*too low", check(y, model, covariates={"age": age}).departure
    )
    assert 59 <= int(found[1]) <= 70


def test_a_chance_of_zero_for_what_happened_names_the_row(binary):
    pandas = pytest.importorskip("pandas")
    y, p = binary[0], special.expit(binary[1])
    p[7] = 1 - y[7]
    result = check(pandas.Series(y, index=np.arange(100, 2100)), models.Binomial(1, p))
    assert result.reject
    assert "row 107 " in result.departure
    p[7] = y[7]
    assert not check(y, models.Binomial(1, p)).reject


def test_missing_and_repeated_rows_keep_their_chances(binary):
    y, p = binary[0][:300], special.expit(binary[1][:300])
    gappy = models.Binomial(1, np.where(np.arange(300) < 20, np.nan, p))
    alone = check(y[20:], models.Binomial(1, p[20:]))
    assert check(y, gappy, nan_policy="omit").statistic == alone.statistic
    model = models.Binomial(1, [0.2, 0.2, 0.7, 0.7])
    assert not check([0, 1, 0, 1], model, frequencies=[80, 20, 30, 70]).reject
    assert check([0, 1, 0, 1], model, frequencies=[30, 70, 80, 20]).reject


@pytest.mark.parametrize(
    ("labels", "model", "message"),
    [
        ([0, 1, 1], lambda: models.Binomial(1, [-1.0, 0.5, 2.0]), "logits"),
        ([0, 1, 1], lambda: stats.bernoulli([-1.0, 0.5, 2.0]), "logits"),
        ([0, 1], lambda: models.Categorical([[2.0, -1.0], [0.3, 0.7]]), "softmax"),
        ([0, 1], lambda: models.Categorical([[0.5, 0.5], [0.3, 0.3]]), "row 1 .* sum to 0.6"),
        ([0, 1, 1], lambda: models.Binomial(1, [0.2, 0.5]), "data has 3, but .* has 2"),
        ([1, 2], lambda: models.Categorical([[0.5, 0.5]] * 2), "label 2.*classes="),
        (["a", "b"], lambda: models.Categorical([0.2, 0.3, 0.5]), "classes="),
        (np.eye(3), lambda: models.Categorical([0.2, 0.3, 0.5]), "one-hot"),
    ],
)
def test_bad_chances_are_explained(labels, model, message):
    with pytest.raises(ValueError, match=message):
        check(labels, model())


def test_the_reliability_diagram_follows_the_true_chances(binary):
    pyplot = pytest.importorskip("matplotlib.pyplot")
    axes = check(binary[0], models.Binomial(1, special.expit(2 * binary[1]))).plot()[0]
    given, seen = next(line for line in axes.lines if line.get_label() == "data").get_data()
    assert axes.get_title() == "Reliability diagram"
    np.testing.assert_allclose(seen, special.expit(special.logit(given) / 2), atol=0.12)
    band = axes.collections[0].get_paths()[0]
    assert band.contains_points(np.column_stack([given, given])[1:-1]).all()
    assert not band.contains_points(np.column_stack([given, seen])[1:-1]).all()
    pyplot.close("all")


def test_chances_in_any_array_library(asarray, classes):
    chances = special.softmax(1.5 * classes[1], axis=1)
    assert "too sure" in check(asarray(classes[0]), models.Categorical(asarray(chances))).departure
