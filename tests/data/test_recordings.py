"""Each way of recording is found or understood, and a true model then passes."""

import numpy as np
import pandas as pd
import pytest
from scipy import optimize, stats

import cgof
from cgof import Intervals, composite_test, models
from tests.calibration.recordings import KINDS, figures, heaped, inspected, late_entries, schedules

QUICK = {"n_resamples": 39, "rng": 0, "alpha": 0.025}
INF = np.inf


def recorded(kind, source, n, rng):
    return kind.record(rng, lambda: source.rvs(size=n, random_state=rng), kind.family)


@pytest.mark.filterwarnings("ignore::UserWarning")
@pytest.mark.parametrize("name", KINDS)
def test_a_true_model_passes_and_a_wrong_one_fails(name, rng):
    kind, options = KINDS[name], {"n_resamples": 19, "rng": 0}
    true = (composite_test(**recorded(kind, kind.true, 2000, rng), **options) for _ in range(3))
    assert not all(result.reject for result in true)
    assert composite_test(**recorded(kind, kind.wrong, 2000, rng), **options).reject


Z = np.random.default_rng(1).normal(size=3000)
READINGS = {
    "rounded to 2.54, and again to 1": (2.54 * (68 + 3 * Z).round()).round(),
    "rounded to 1.8, and again to 1": (1.8 * (15 + 5 * Z).round() + 32).round(),
    "rounded to 1.15078, and again to 1": (1.15078 * (30 + 7 * Z).round()).round(),
    "rounded to 0.555556, and again to 1": (((60 + 9 * Z).round() - 32) / 1.8).round(),
    "rounded to 0.0166667, and again to 0.01": ((200 + 20 * Z).round() / 60).round(2),
    r"rounded to 0.3(7|69)\d*, and again to 0.1": (0.37 * (8 * Z).round() + 0.123).round(1),
    r"rounded to 0.7\d*, and again to 1": (0.73 * (9 * Z).round() + 0.3).round(),
    "rounded to 2 significant figures": figures(50 * Z, 2).round(1),
    "rounded to 3 significant figures": figures(1000 + 60 * Z, 3),
    "rounded to 1, with heaps at multiples of 15": heaped(
        np.random.default_rng(2), 200 + 40 * Z, {1: 0.5, 15: 0.5}
    ),
    "rounded to 5": 5 * (20 + 3 * Z).round(),
    "rounded to 1": np.minimum(85 + 4 * Z, 100).round(),
}


@pytest.mark.parametrize("words", READINGS)
def test_the_result_says_how_the_values_were_read(words):
    result = composite_test(READINGS[words], models.Normal(), **QUICK)
    assert pd.Series([result.recording]).str.fullmatch(words).all(), result.recording
    assert f"read as {result.recording}" in " ".join(str(result).split())
    assert not result.reject


def test_heaps_have_the_likelihood_of_a_mixture_of_roundings(float64, rng):
    x = heaped(rng, rng.normal(75, 12, 1500), {1: 0.5, 5: 0.3, 10: 0.2})

    def loss(at):
        cdf, shares = stats.norm(*at[:2]).cdf, {1: 1 - at[2] - at[3], 5: at[2], 10: at[3]}
        cells = (p * (x % s == 0) * (cdf(x + s / 2) - cdf(x - s / 2)) for s, p in shares.items())
        return -np.log(sum(cells)).sum()

    best = optimize.minimize(loss, [75, 12, 0.3, 0.2], method="Nelder-Mead")
    result = composite_test(float64(x), models.Normal(), **QUICK)
    assert [float(value) for value in result.params.values()] == pytest.approx(best.x[:2], abs=0.02)
    assert result.log_likelihood == pytest.approx(-best.fun, abs=1)


def test_heaps_too_fine_to_matter_get_no_warning(rng):
    x = heaped(rng, rng.normal(60, 12, 1700), {0.001: 0.7, 0.01: 0.25, 0.1: 0.05})
    assert composite_test(x, models.Normal(), **QUICK).resolution == 0.001


@pytest.mark.parametrize("step", [2, 2.5, 5, 10])
@pytest.mark.parametrize(("rounding", "record"), [("nearest", np.round), ("down", np.floor)])
def test_wider_cells_keep_the_edges_of_the_finer_ones(step, rounding, record, rng):
    x = rng.gamma(3, 8, 100_000)
    result = composite_test(record(x), models.Gamma(), resolution=step, rounding=rounding, **QUICK)
    assert (result.resolution, result.reject) == (step, False)
    assert np.prod(list(result.params.values())) == pytest.approx(x.mean(), abs=0.05)


@pytest.mark.parametrize(
    "name", ["Two significant figures", "Heaps at fives and tens", "Own visits"]
)
def test_the_response_of_a_regression_is_read_alike(name, rng):
    kind, x = KINDS[name], rng.uniform(-1, 1, 600)
    values = kind.true.rvs(size=600, random_state=rng)
    is_normal = isinstance(kind.family, models.Normal)
    values = values + 5 * x if is_normal else values * np.exp(0.3 * x)
    model = models.Regression(kind.family, **{"loc" if is_normal else "scale": x})
    result = composite_test(**kind.record(rng, lambda: values, model), **QUICK)
    assert not result.reject and result.recording != "rounded to 1"
    assert result.coefficients["x1"] == pytest.approx(5 if is_normal else 0.3, rel=0.4)


# Classes


def test_every_spelling_of_classes_of_counts_is_the_same_data(rng):
    x = rng.poisson(6, 300)
    low, edges = 3 * (x // 3), np.arange(0, 22, 3)
    spellings = [
        Intervals(low - 1, low + 2),
        Intervals(low, low + 2, closed="both"),
        Intervals(low, low + 3, closed="left"),
        pd.cut(x, edges - 1),
        pd.cut(pd.Series(x), edges, right=False),
        pd.IntervalIndex.from_arrays(low, low + 2, closed="both"),
        [pd.Interval(each - 1, each + 2) for each in low],
    ]
    first, *others = (composite_test(each, models.Poisson(), **QUICK) for each in spellings)
    assert {(each.pvalue, each.aic) for each in others} == {(first.pvalue, first.aic)}
    cdf = stats.poisson(first.params["mu"]).cdf
    assert first.log_likelihood == pytest.approx(np.log(cdf(low + 2) - cdf(low - 1)).sum())
    tallies = spellings[4].value_counts()
    table = composite_test(tallies.index, models.Poisson(), frequencies=tallies, **QUICK)
    assert table.pvalue == first.pvalue


@pytest.mark.parametrize(("rounding", "below"), [("nearest", 0.05), ("down", 0)])
def test_a_printed_class_holds_all_that_is_rounded_to_its_values(rounding, below, rng):
    low = np.floor(rng.normal(10, 2, 300) + below)
    printed = Intervals(low, low + 0.9, closed="both")
    result = composite_test(printed, models.Normal(), rounding=rounding, **QUICK)
    true = composite_test(Intervals(low - below, low + 1 - below), models.Normal(), **QUICK)
    assert result.aic == pytest.approx(true.aic)


# Inspections


def test_visits_may_be_lists_or_a_padded_array(rng):
    visits = schedules(rng, 100)
    low, high = inspected(10 * rng.weibull(2, 100), visits)
    lists = [row[~np.isnan(row)][::-1].tolist() for row in visits]
    first, *others = (
        composite_test(Intervals(low, high, visits=each), models.Weibull(), **QUICK)
        for each in (visits, lists, pd.Series(lists))
    )
    assert {each.pvalue for each in others} == {first.pvalue}
    shape, scale = (float(value) for value in first.params.values())
    best = stats.weibull_min.fit(stats.CensoredData.interval_censored(low, high), floc=0)
    assert (shape, scale) == pytest.approx(best[::2], rel=1e-3)


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"visits": [[2, 5], [3, 4, 6], [7]]}, r"row 1.*a visit inside"),
        ({"visits": [[2, 5], [3, 6], [7, 9]]}, r"row 2.*a visit inside"),
        ({"visits": [[2, 5], [3, 7], [7]]}, r"row 1.*none of its visits"),
        ({"visits": [[], [3, 6], [7]]}, r"row 0.*no visit"),
        ({"visits": [[2], [6], [7]]}, r"row 1.*starts before its first visit"),
        ({"visits": [[2], [3, 6]]}, "low has 3, but visits has 2"),
        ({"closed": "neither"}, "closed must be"),
    ],
)
def test_bad_intervals(options, message):
    with pytest.raises(ValueError, match=message):
        composite_test(Intervals([0, 3, 7], [2, 6, INF], **options), models.Exponential())


def test_one_time_of_inspection_tests_nothing():
    data = Intervals([0, 5], [5, INF])
    with pytest.warns(UserWarning, match="too few bins"):
        assert not composite_test(data, models.Exponential(), frequencies=[30, 70], **QUICK).reject


@pytest.mark.filterwarnings("ignore::UserWarning")
def test_compare_keeps_the_lifetime_families_for_few_failures():
    years = np.r_[[3.0, 5, 5, 8], np.full(20, 10.0)]
    found = cgof.compare(Intervals(years, np.where(years < 10, years, INF)), n_resamples=1, rng=0)
    assert all(found[name].aic for name in ("Weibull", "Gamma", "LogNormal", "Exponential"))


# Limits that differ by row


def exponential(params, x):
    return -params["rate"] * x


def check_time_at_risk(family, convert, rng):
    entries = rng.uniform(0, 8, 80)
    lives, ends = entries + rng.exponential(2, 80), entries + 3
    exits, failed = np.minimum(lives, ends), lives <= ends
    data = Intervals(convert(exits), np.where(failed, lives, INF))
    result = composite_test(data, models.Truncated(family, low=entries), n_resamples=19, rng=0)
    ((name, value),) = [each for each in result.params.items() if each[0] != "loc"]
    mean = (exits - entries).sum() / failed.sum()
    assert float(value) == pytest.approx(mean if name == "scale" else 1 / mean, rel=1e-3)
    assert not result.reject


def test_late_entry_counts_only_the_time_at_risk(float64, rng):
    check_time_at_risk(models.Exponential(), float64, rng)


def test_late_entry_suits_scipys_families_and_unnormalised_ones(rng):
    parts = {"init": {"rate": 1.0}, "bounds": {"rate": (0, None)}, "support": (0, None)}
    for family in (
        models.from_scipy(stats.expon, loc=0),
        cgof.Model(**parts, log_density=exponential),
    ):
        check_time_at_risk(family, np.asarray, rng)


@pytest.mark.parametrize(
    ("family", "params", "member"),
    [
        (models.Normal(), {"loc": 3.0, "scale": 1.0}, stats.norm(3)),
        (models.Poisson(), {"mu": 3.0}, stats.poisson(3)),
    ],
)
def test_each_row_is_drawn_within_its_own_limits(family, params, member):
    low, high = np.tile([-INF, 2, 9], 1000), np.tile([2, 5, INF], 1000)
    model = models.Truncated(family, low, high)
    draws, start = model.sample(params, 0, 3000), low - family.discrete
    assert ((low <= draws) & (draws <= high)).all()
    mass = member.sf(start) - member.sf(high)
    density = member.pmf(draws) if family.discrete else member.pdf(draws)
    assert model.density(params, draws) == pytest.approx(density / mass)
    for row in range(3):
        middle = np.median(draws[row::3])
        share = (member.sf(start[row]) - member.sf(middle)) / mass[row]
        assert np.mean(draws[row::3] <= middle) == pytest.approx(share, abs=0.05)


def test_a_row_with_a_missing_limit_is_omitted(rng):
    lives, entries = late_entries(rng, lambda: 10 * rng.weibull(2, 60))
    gappy = models.Truncated(models.Weibull(), low=np.append(np.nan, entries[1:]))
    omitted = composite_test(lives, gappy, nan_policy="omit", **QUICK)
    rest = composite_test(lives[1:], models.Truncated(models.Weibull(), entries[1:]), **QUICK)
    assert (omitted.pvalue, omitted.aic, omitted.n_omitted) == (rest.pvalue, rest.aic, 1)


def test_a_value_on_its_own_limit_is_no_outlier(rng):
    entries = rng.uniform(0, 8, 200)
    lives = entries + np.append(0, rng.exponential(2, 199))
    result = composite_test(lives, models.Truncated(models.Exponential(), entries), **QUICK)
    assert not result.reject and result.residuals().min() > -4


@pytest.mark.parametrize(
    ("data", "low", "high", "message"),
    [
        ([2.1, 3.3, 5.2], [1, 4, 2], None, "value 3.3 in row 1 is outside that row's own limits"),
        ([2.1, 3.3, 5.2], 0, [3, 4, 5], "value 5.2 in row 2 is outside"),
        (Intervals([2, 3, 5], [2, INF, 5]), [1, 4, 2], None, r"\(3, inf\] in row 1 is outside"),
        ([2.1, 3.3, 5.2], [1, 2], None, "the data has 3, but the lower limit of Truncated has 2"),
        ([2.1, 3.3, 5.2], [1, 2, 7], 6, "low=7 and high=6 in row 2"),
    ],
)
def test_bad_limits(data, low, high, message):
    with pytest.raises(ValueError, match=message):
        composite_test(data, models.Truncated(models.Exponential(), low, high))


def test_a_mass_of_zeros_is_not_taken_for_a_heap(rng):
    counts = rng.negative_binomial(2, 0.1, 3000) * (rng.random(3000) < 0.5)
    counts = np.where(rng.random(3000) < 0.6, 10 * np.floor(counts / 10 + 0.5), counts)
    result = composite_test(counts, models.ZeroInflated(models.NegativeBinomial()), **QUICK)
    assert "heaps" in result.recording
    assert result.params["zero"] == pytest.approx(0.5, abs=0.04)
    assert not result.reject


def test_one_half_among_whole_numbers_is_no_change_of_units():
    values = np.round(500 + 3 * Z[:500])
    values[0] += 0.5
    result = composite_test(values, models.Normal(), **QUICK)
    assert result.resolution in (pytest.approx(0.5), pytest.approx(1))
    assert not result.reject


def test_ties_that_a_fine_step_cannot_explain_are_named_after_a_rejection():
    inches = 68 + 3 * Z
    mixed = np.where(np.arange(len(Z)) % 5, inches.round(), (inches * 2.54).round() / 2.54)
    with pytest.warns(UserWarning, match="many ties"):
        assert composite_test(mixed.round(7), models.Normal(), n_resamples=199, rng=0).reject
