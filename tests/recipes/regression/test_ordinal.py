"""Ordered categories, against statsmodels and against faults that are known."""

import pickle

import numpy as np
import pandas as pd
import pytest
from scipy import stats

import cgof

OrderedModel = pytest.importorskip("statsmodels.miscmodels.ordinal_model").OrderedModel

N, THRESHOLDS = 1000, np.array([-1.5, -0.4, 0.6, 1.8])
RNG = np.random.default_rng(3)
FRAME = pd.DataFrame({"a": RNG.normal(size=N), "b": 3 + RNG.normal(size=N)})
FRAME["g"] = RNG.choice(["u", "v", "w"], N)
LINE = (FRAME.a - (FRAME.b - 3) + (FRAME.g == "v") / 2).to_numpy()
NOISE = RNG.logistic(size=N)


def fitted(hidden, thresholds=THRESHOLDS, rows=N, **options):
    codes = (np.asarray(hidden)[:, None] > thresholds).sum(axis=1)
    levels = list("edcba")[: np.shape(thresholds)[-1] + 1]
    frame = FRAME.assign(grade=pd.Categorical.from_codes(codes, levels, ordered=True))[:rows]
    model = OrderedModel.from_formula("grade ~ a + b + g", frame, **{"distr": "logit"} | options)
    return model.fit(method="bfgs", gtol=1e-7, maxiter=300, disp=0)


def check(fit, n_resamples=99):
    return cgof.composite_test(fit, n_resamples=n_resamples, rng=0)


@pytest.mark.parametrize(
    ("thresholds", "options"),
    [
        (THRESHOLDS, {}),
        (THRESHOLDS, {"distr": "probit", "offset": FRAME.a[:200] ** 2 / 4}),
        (THRESHOLDS[:2], {"distr": stats.gumbel_l}),
        (THRESHOLDS[:1], {}),
    ],
)
def test_same_fit_and_same_distribution(thresholds, options):
    fit = fitted(LINE + NOISE, thresholds, 200, **options)
    result = pickle.loads(pickle.dumps(check(fit, 19)))
    assert result.coefficients == pytest.approx(fit.params.to_dict(), abs=1e-4)
    assert result.log_likelihood == pytest.approx(fit.llf)
    chances = np.asarray(fit.predict())
    top, own = (each[np.arange(200), fit.model.endog] for each in (chances.cumsum(axis=1), chances))
    assert np.all(np.abs(stats.norm.cdf(result.residuals()) - top + own / 2) < own / 2 + 1e-4)
    draws = np.concat([result.family.sample(result.params, seed, 200) for seed in range(20)])
    np.testing.assert_allclose(np.bincount(draws.astype(int)) / 4000, chances.mean(0), atol=0.025)


def test_a_true_model_passes_although_replicates_lack_its_rare_categories():
    result = check(fitted(LINE + NOISE, np.array([-6.5, 0, 0.01, 7])))
    assert not result.reject
    assert result.n_failed == 0


@pytest.mark.parametrize(
    ("hidden", "thresholds", "words"),
    [
        (LINE + FRAME.b**2 / 2 - 3 * FRAME.b + 4 + NOISE, THRESHOLDS, "misses a curve in b."),
        (LINE + 1.3 * stats.gumbel_l.ppf(stats.logistic.cdf(NOISE)), THRESHOLDS, "link is wrong"),
        (LINE + NOISE, np.outer(1 - (FRAME.g == "w") / 2, THRESHOLDS), "not proportional in g"),
        (LINE + NOISE, np.outer(1 + FRAME.a.clip(-3, 3) / 4, THRESHOLDS), "not proportional in a"),
    ],
)
def test_each_fault_is_found_and_named(hidden, thresholds, words):
    departure = check(fitted(hidden, thresholds)).departure
    assert words in departure
    assert "Also" not in departure


@pytest.mark.filterwarnings("ignore")
def test_what_has_no_estimate_is_refused():
    with pytest.raises(ValueError, match="no row is in the category 'c'"):
        check(fitted(LINE + NOISE, np.array([-1, 0, 0, 1]), 200))
    with pytest.raises(ValueError, match="every row exactly"):
        check(fitted(LINE, rows=200))


def test_categories_cannot_be_censored():
    fit = fitted(LINE + NOISE, rows=200)
    y, model = fit.model.endog, cgof.models.from_statsmodels(fit)
    with pytest.raises(ValueError, match="no intervals"):
        cgof.composite_test(cgof.Intervals(np.minimum(y, 2), np.where(y > 2, np.inf, y)), model)
