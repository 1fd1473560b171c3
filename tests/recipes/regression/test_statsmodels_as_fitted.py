"""A statsmodels result is the arrays that it was fitted to, with what the fit applied to them."""

import warnings

import numpy as np
import pandas as pd
import pytest
from hypothesis import Phase, assume, given, settings
from hypothesis import strategies as st
from scipy import special, stats

import cgof

sm = pytest.importorskip("statsmodels.api")
smf, families, links = sm.formula, sm.families, sm.families.links


def table(seed=0, n=150):
    rng = np.random.default_rng(seed)
    a, b, w = rng.normal(size=n), rng.uniform(1, 3, n), rng.integers(1, 5, n)
    mean = np.exp(1 + a / 4)
    hits = rng.binomial(4 * w, special.expit(a / 2))
    return pd.DataFrame(
        {
            "a": a,
            "b": b,
            "g": rng.choice(["y", "n", "m:x"], n),
            "k": rng.integers(3, size=n),
            "w": w,
            "y": rng.normal(mean),
            "amount": rng.gamma(8, mean / 8),
            "count": rng.poisson(rng.gamma(4, mean / 4)),
            "rate": rng.poisson(w * mean) / w,
            "one": 1 * (rng.random(n) < special.expit(a)),
            "hits": hits,
            "misses": 4 * w - hits,
        }
    )


def quietly(make):
    with warnings.catch_warnings():
        warnings.simplefilter("ignore")
        return make()


def check(fit, **options):
    return cgof.composite_test(fit, **{"n_resamples": 19, "rng": 0} | options)


@pytest.mark.parametrize(
    "make",
    [
        lambda d: smf.ols("y ~ np.exp(a / 4) + C(g, Treatment('y'))", d),
        lambda d: smf.glm(
            "hits + misses ~ a + np.log(hits + misses)", d, family=families.Binomial()
        ),
    ],
)
def test_the_response_is_never_searched(make):
    assert not check(make(table(n=300)).fit(), n_resamples=99).reject


def test_changes_to_the_frame_after_the_fit_change_nothing():
    frame = table()
    fit = smf.ols("y ~ bs(a, df=4) + np.log(b) + g", frame).fit()
    before = check(fit)
    frame["a"] = frame["y"]
    frame.loc[:, "b"] = np.sort(frame.b)
    assert check(fit).components == before.components


def test_arrays_that_changed_under_the_fit_get_a_warning():
    frame = table()
    design = sm.add_constant(frame[["a"]].to_numpy())
    fit = sm.OLS(frame.y.to_numpy(), design).fit()
    design[:, 1] = frame.b
    with pytest.warns(UserWarning, match="does not solve the likelihood equations"):
        check(fit)


def test_a_model_that_predicts_otherwise_gets_a_warning():
    fit = smf.poisson("count ~ a", table()).fit(disp=0)
    fit.model.predict = lambda params: 2 * np.exp(fit.model.exog @ params)
    with pytest.warns(UserWarning, match="fitted values differ"):
        check(fit)


@pytest.mark.parametrize("engine", ["patsy", "formulaic"])
@pytest.mark.parametrize(
    ("terms", "name"),
    [("bs(b, df=4)", "b"), ("cr(b, df=3) - 1", "b"), ("b + I(b**2) + b:g", "b"), ("b:g", "b")],
)
def test_a_variable_is_recovered_from_its_columns(terms, name, engine, monkeypatch):
    pytest.importorskip("statsmodels", "0.15")
    pytest.importorskip(engine)
    monkeypatch.setattr("statsmodels.formula.options.formula_engine", engine)
    frame = table(n=300).assign(y=lambda d: d.y + 3 * np.sin(10 * d.b))
    result = check(smf.ols(f"y ~ {terms}", frame).fit(), n_resamples=39)
    assert result.components[0].name == f"curve in {name}"
    along = result._fitted.binned(1)[1]
    np.testing.assert_allclose(along.values, frame.b)


@pytest.mark.parametrize("term", ["g", "C(g, Sum)", "C(g, Treatment('y'))", "0 + g"])
def test_categories_keep_their_names_under_any_coding(term):
    frame = table(n=300).assign(y=lambda d: d.y * np.where(d.g == "m:x", 5, 1) * np.sign(d.a))
    along = check(smf.ols(f"y ~ {term}", frame).fit())._fitted.binned(1)[1]
    assert along.label == "g"
    assert [along.levels[int(code)] for code in along.values] == list(frame.g)


@pytest.mark.parametrize("weights", ["var_weights", "freq_weights"])
def test_rates_are_the_counts_behind_them(weights):
    frame = table()
    rates = smf.glm("rate ~ a", frame, family=families.Poisson(), **{weights: frame.w}).fit()
    counts = smf.glm("I(rate * w) ~ a", frame, family=families.Poisson(), exposure=frame.w).fit()
    assert check(rates).statistic == pytest.approx(check(counts).statistic)


def test_rates_in_other_units_are_refused():
    frame = table()
    fit = smf.glm("I(2.5 * rate) ~ a", frame, family=families.Poisson(), var_weights=2 * frame.w)
    with pytest.raises(ValueError, match="multiples of 5"):
        check(fit.fit())


def test_a_hurdle_with_its_own_size_for_the_zeros():
    from statsmodels.discrete.truncated_model import HurdleCountModel

    rng = np.random.default_rng(2)
    x = rng.normal(size=300)
    y = (1 + rng.poisson(3, 300)) * (rng.random(300) < special.expit(2 * x))
    model = HurdleCountModel(y, sm.add_constant(x), zerodist="negbin")
    fit = quietly(lambda: model.fit(disp=0, maxiter=500, gtol=1e-8))
    result = check(fit)
    assert list(result.coefficients) == fit.model.exog_names
    np.testing.assert_allclose(list(result.coefficients.values()), fit.params, 1e-2)
    below = fit.predict(which="prob", y_values=np.arange(40)).cumsum(axis=1)[np.arange(300), y]
    assert (stats.norm.cdf(result.residuals()) <= below + 1e-3).all()
    assert result.log_likelihood == pytest.approx(fit.llf, abs=1e-4)


def glms(family, responses, *some_links):
    return st.tuples(
        st.just("glm"),
        st.sampled_from(responses),
        st.sampled_from(some_links).map(lambda link: {"family": family(link)}),
    )


CLASSES = st.one_of(
    *(
        st.just((name, response, {}))
        for names, response in [("ols wls", "y"), ("logit probit", "one"), ("poisson", "count")]
        for name in names.split()
    ),
    st.just(("negativebinomial", "count", {})),
    glms(families.Gaussian, ["amount"], links.Identity(), links.Log()),
    glms(families.Gamma, ["amount"], links.Log(), links.InversePower()),
    glms(families.InverseGaussian, ["amount"], links.Log()),
    glms(families.Poisson, ["count", "rate"], links.Log(), links.Sqrt(), links.Identity()),
    glms(
        families.Binomial,
        ["one", "hits + misses"],
        *(links.Logit(), links.CLogLog(), links.LogLog(), links.Cauchy()),
        *(links.CDFLink(stats.norm(1, 2)), links.Probit(stats.logistic)),
    ),
)
TERMS = st.sampled_from(["a", "a * g", "bs(a, df=4) + C(k)", "0 + g + a:b", "center(a) + I(a**2)"])
EXTRAS = st.sets(st.sampled_from(["offset", "exposure", "weights", "var_weights", "freq_weights"]))


@pytest.mark.filterwarnings("ignore:There are many ties")  # as freq_weights make
@settings(max_examples=60, derandomize=True, deadline=None, database=None, phases=[Phase.generate])
@given(CLASSES, TERMS, EXTRAS, st.integers(0, 3), st.booleans())
def test_cgof_refits_the_model_that_statsmodels_fitted(kind, terms, extras, seed, with_gaps):
    (name, response, options), frame = kind, table(seed)
    if with_gaps:
        frame.loc[::11, response.split()[0]] = np.nan
    values = {"offset": frame.b / 20, "exposure": frame.b}
    options = options | {extra: values.get(extra, frame.w) for extra in sorted(extras)}
    if response == "rate":
        options["var_weights"] = frame.w
    settings = {} if name in ("ols", "wls") else {"maxiter": 300, "disp": 0}
    try:
        fit = quietly(
            lambda: getattr(smf, name)(f"{response} ~ {terms}", frame, **options).fit(**settings)
        )
    except ValueError:  # such as an exposure with no log link
        assume(False)
    assume(
        getattr(fit, "converged", True) and getattr(fit, "mle_retvals", {}).get("converged", True)
    )
    if name == "glm" and "var_weights" in extras and response in ("count", "one", "hits + misses"):
        with pytest.raises(ValueError, match="var_weights"):
            check(fit)
        return
    result = check(fit, n_resamples=1, alpha=0.5, resolution=0)  # A warning fails the test.
    gaps = (np.array(list(result.coefficients.values())) - fit.params) / fit.bse
    assert np.abs(gaps).max() < 0.02


def test_a_design_that_is_too_wide_is_refused_with_its_factor():
    design = pd.DataFrame(np.eye(9, 2500)).add_prefix("C(id)[T.").add_suffix("]")
    fit = quietly(sm.OLS(np.arange(9.0), design).fit)
    with pytest.raises(ValueError, match=r"limit is 2,000.*'C\(id\)' has 2,501 categories"):
        check(fit)
