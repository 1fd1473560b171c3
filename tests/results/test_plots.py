import dataclasses
import sys

import numpy as np
import pytest
from scipy import stats

import cgof
from cgof import kernels, models
from cgof._results.plots.column_pair import ColumnPairs
from cgof._results.plots.plane_density import density_on_plane

matplotlib = pytest.importorskip("matplotlib")

QUICK = {"n_resamples": 19, "rng": 0}
Z = np.random.default_rng(0).normal(size=100)
GAMMA = np.random.default_rng(0).gamma(2.0, 3.0, size=200)
QUARTIC = cgof.Model(
    init={"scale": 1.0},
    bounds={"scale": (0, None)},
    log_density=lambda params, x: -np.sum(x**4, axis=1) / params["scale"],
)


def drawn(result):
    """Draw on a figure of our own, and render it, which is when bad labels and limits fail."""
    from matplotlib.figure import Figure

    axes = Figure().subplots(1, 3)
    assert list(result.plot(axes)) == list(axes)
    axes[0].figure.draw_without_rendering()
    return axes


def legend(axes):
    return " | ".join(text.get_text() for text in axes.get_legend().get_texts())


def line(axes, label):
    return next(line for line in axes.lines if line.get_label().startswith(label))


def test_one_column_shows_the_density_witness_and_null():
    result = cgof.composite_test(Z, models.Normal(), **QUICK)
    fit, witness, null = drawn(result)
    x, density = line(fit, "fitted model").get_data()
    np.testing.assert_allclose(density, stats.norm.pdf(x, Z.mean(), Z.std()))
    assert sum(bar.get_width() * bar.get_height() for bar in fit.patches) == pytest.approx(1)
    x, curve = witness.lines[1].get_data()
    np.testing.assert_allclose(curve, result.witness(x))
    assert line(null, "threshold").get_xdata()[0] == result.threshold
    assert line(null, "the data").get_xdata()[0] == result.statistic
    assert "Not rejected" in null.get_title()


def test_counts_get_a_bar_each(rng):
    counts = rng.poisson(3, size=100)
    fit, _, _ = drawn(cgof.mmd_test(counts, models.Poisson(3.0), **QUICK))
    for bar in fit.patches:
        assert bar.get_height() == pytest.approx(np.mean(counts == bar.get_center()[0]))
    x, probabilities = line(fit, "fitted model").get_data()
    np.testing.assert_allclose(probabilities, stats.poisson.pmf(x, 3))


def test_simulator_is_drawn_from_its_draws_with_names_as_they_are():
    name = r"$\nonsense_$"
    model = cgof.Model(init={}, sample=lambda params, rng, n: rng.normal(size=n), name=name)
    data = pytest.importorskip("pandas").Series(Z, name=name)
    fit, witness, _ = drawn(cgof.mmd_test(data, model, **QUICK))
    assert "simulated" in legend(fit)
    assert name in fit.get_title()
    assert fit.get_xlabel() == witness.get_xlabel() == name


def test_an_outlier_crushes_no_panel():
    fit, _, null = drawn(cgof.ksd_test([*Z, 1e6], models.Normal(0.0, 1.0), **QUICK))
    assert fit.get_xlim()[1] < 10
    assert "1 observation out of view" in legend(fit)
    assert null.get_xlim()[1] < 100
    assert "far to the right" in legend(null)


@pytest.mark.parametrize("replicates", [[1, 2, np.inf], [np.inf] * 3, [0, 0, np.inf]])
def test_failed_replicates_and_no_threshold(replicates):
    result = cgof.ksd_test(Z, models.Normal(), **QUICK)
    result = dataclasses.replace(result, null_distribution=np.array(replicates), threshold=np.inf)
    _, _, null = drawn(result)
    assert "failed" in legend(null)
    assert "could not reject" in legend(null)


def test_bound_test():
    result = cgof.mmd_bound_test(Z, models.Normal(), kernel=kernels.Gaussian(1.0))
    _, _, null = drawn(result)
    assert [bar.get_width() for bar in null.patches] == [result.threshold, result.statistic]


@pytest.mark.parametrize("test", [cgof.ksd_test, cgof.mmd_test])
@pytest.mark.parametrize(("d", "pair"), [(2, (0, 1)), (6, (1, 4)), (120, (7, 111))])
def test_the_pair_of_columns_that_fails_is_shown(rng, test, d, pair):
    data = rng.normal(size=(300, d))
    data[:, pair] = 0.4 * data[:, pair] + rng.choice([-1, 1], size=(300, 1))
    model = models.MultivariateNormal(np.zeros(d), np.eye(d))
    for axes in drawn(test(data, model, bootstrap="wild", **QUICK))[:2]:
        assert (axes.get_xlabel(), axes.get_ylabel()) == tuple(f"column {j}" for j in pair)


def test_witness_of_a_pair_has_the_usual_signs(rng):
    data, shift = rng.normal(size=(2000, 3)), np.array([1.0, 0.0, -1.0])
    grid = np.stack(np.meshgrid([-1.0, 0.0, 1.0], [-1.0, 0.0, 1.0]), axis=-1)
    field = ColumnPairs(data, scores=shift - data).witness([0, 2], grid)
    assert np.all(np.sign(field) == [1, -1])
    heights = ColumnPairs(data, draws=data + shift).witness([0, 2], grid)[..., 0]
    assert heights[0, 2] > 0 > heights[2, 0]


@pytest.mark.parametrize("part", ["log_density", "score"])
def test_unnormalised_density_is_recovered(rng, part):
    by_score = cgof.Model(init={"scale": 1.0}, score=lambda params, x: -4 * x**3 / params["scale"])
    model = by_score if part == "score" else QUARTIC
    result = cgof.composite_test(rng.normal(size=(80, 2)), model, **QUICK)
    grid = np.stack(np.meshgrid(np.linspace(-1, 2, 200), np.linspace(-2, 1, 150)), axis=-1)
    density = density_on_plane(result._fitted, grid)
    expected = np.exp(-np.sum(grid**4, axis=-1) / result.params["scale"])
    np.testing.assert_allclose(density / density.max(), expected, atol=1e-3)
    assert "fitted model" in legend(drawn(result)[0])


def test_model_with_neither_density_nor_draws(rng):
    model = cgof.Model(init={}, score=lambda params, x: -(x**3))
    fit, _, _ = drawn(cgof.composite_test(rng.normal(size=(80, 3)), model, **QUICK))
    assert "no density or draws" in legend(fit)


def test_new_figure_changes_no_global_state(monkeypatch):
    from matplotlib import pyplot

    pyplot.switch_backend("agg")
    monkeypatch.setattr(pyplot, "show", pytest.fail)
    generator = np.random.default_rng(0)
    result = cgof.ksd_test(Z, models.Normal(), n_resamples=19, rng=generator)

    def state():
        return repr(
            (dict(matplotlib.rcParams), np.random.get_state(), generator.bit_generator.state)
        )

    before = state()
    axes = result.plot()
    pyplot.close(axes[0].figure)
    assert len(axes) == 3
    assert state() == before


def test_errors_give_the_remedy(monkeypatch):
    result = cgof.ksd_test(Z, models.Normal(), **QUICK)
    with pytest.raises(ValueError, match="three Matplotlib axes"):
        result.plot(drawn(result)[0])
    monkeypatch.setitem(sys.modules, "matplotlib", None)
    with pytest.raises(ImportError, match="pip install matplotlib"):
        result.plot()


def one_panel(plot, **options):
    from matplotlib.figure import Figure

    axes = Figure().subplots()
    assert plot(axes, **options) is axes
    axes.figure.draw_without_rendering()
    return axes


def band(axes):
    """Return the heights of the band, with its left and right edge at each."""
    x, y = axes.collections[0].get_paths()[0].vertices.T
    heights = np.unique(y)
    return heights, *np.array([(x[y == h].min(), x[y == h].max()) for h in heights]).T


def test_rounded_values_get_bars_of_whole_cells():
    data = 0.7 * np.floor(Z / 0.7)
    fit, _, _ = drawn(cgof.composite_test(data, models.Normal(), rounding="down", **QUICK))
    for bar in fit.containers[0]:
        share = np.mean(np.isclose(data, bar.get_x()))
        assert bar.get_width() * bar.get_height() == pytest.approx(share)


@pytest.mark.parametrize("decimals", [1, 15])
def test_a_mass_at_zero_is_a_stem_beside_the_bars(decimals):
    data = np.round(np.where(np.arange(200) < 80, 0, GAMMA), decimals)
    fit, _, _ = drawn(cgof.composite_test(data, models.ZeroInflated(models.Gamma()), **QUICK))
    assert sum(bar.get_width() * bar.get_height() for bar in fit.patches) == pytest.approx(0.6)
    stem, model = line(fit, "data at 0: 40%"), next(c for c in fit.lines if c.get_marker() == "o")
    assert model.get_ydata()[0] == pytest.approx(stem.get_ydata()[1], rel=0.01)


@pytest.mark.parametrize("side", [1, -1])
def test_censored_data_is_a_kaplan_meier_curve(rng, side):
    limits = rng.uniform(-1, 2, size=100)
    seen, censored = np.minimum(Z, limits), limits < Z
    ends = np.sort(side * np.array([seen, np.where(censored, np.inf, seen)]), axis=0)
    result = cgof.composite_test(cgof.Intervals(*ends), models.Normal(), **QUICK)
    fit, _, _ = drawn(result)
    times, heights = line(fit, "data").get_data()
    for t in (-1.0, 0.0, 0.7):
        beyond = np.prod([1 - 1 / np.sum(seen >= each) for each in seen[~censored & (seen <= t)]])
        shown = heights[np.searchsorted(times, side * t) - 1]
        assert shown == pytest.approx(beyond if side == 1 else 1 - beyond)
    x, survival = line(fit, "fitted model").get_data()
    np.testing.assert_allclose(survival, stats.norm.sf(x, **result.params), atol=1e-9)


def test_qq_has_the_quantiles_of_the_fit_and_says_how_the_data_departs(float64):
    result = cgof.composite_test(float64(GAMMA), models.Normal(), n_resamples=39, rng=0)
    axes = one_panel(result.plot, kind="qq")
    across, up = line(axes, "data").get_data()
    levels = (np.arange(200) + 0.5) / 200
    np.testing.assert_allclose(across, stats.norm.ppf(levels, GAMMA.mean(), GAMMA.std()))
    np.testing.assert_allclose(up, np.sort(GAMMA))
    assert axes.texts[0].get_text().split() == result.departure.split()


def test_the_band_holds_whole_refitted_samples_at_its_level(rng):
    result = cgof.composite_test((Z - Z.mean()) / Z.std(), models.Normal(), alpha=0.2, rng=0)
    heights, left, right = band(one_panel(result.plot, kind="qq"))
    samples = stats.zscore(rng.normal(size=(2000, 100)), axis=1)
    shares = np.mean(samples[:, :, None] <= heights, axis=1)
    across = stats.norm.ppf(np.clip(shares, 0.005, 0.995))
    inside = ((left - 1e-6 <= across) & (across <= right + 1e-6)).all(axis=1)
    assert inside.mean() == pytest.approx(0.8, abs=0.07)


@pytest.mark.parametrize(
    ("test", "data", "model", "refitted"),
    [
        (cgof.composite_test, np.round(GAMMA), models.NegativeBinomial(), True),
        (cgof.composite_test, stats.CensoredData.right_censored(Z, Z > 1), models.Normal(), True),
        (cgof.ksd_test, Z, models.Normal(), False),
        (cgof.mmd_test, Z, cgof.Model(init={}, sample=lambda p, rng, n: rng.normal(size=n)), False),
    ],
)
def test_qq_serves_every_test_of_one_column(test, data, model, refitted):
    axes = one_panel(test(data, model, **QUICK).plot, kind="qq")
    assert ("no refit" not in legend(axes)) == refitted
    assert np.corrcoef(*line(axes, "data").get_data())[0, 1] > 0.95


def test_qq_of_rounded_data_shows_an_outlier():
    result = cgof.composite_test([*np.round(Z, 1), 9.0], models.Normal(), **QUICK)
    axes = one_panel(result.plot, kind="qq")
    assert axes.lines[-1].get_ydata() == pytest.approx([9.0])
    assert axes.get_ylim()[1] > 9


def test_kinds_that_cannot_be_drawn():
    result = cgof.ksd_test(Z.reshape(50, 2), models.MultivariateNormal(), **QUICK)
    with pytest.raises(ValueError, match="one column"):
        result.plot(kind="qq")
    with pytest.raises(ValueError, match="'qq'"):
        result.plot(kind="pp")


def test_a_comparison_overlays_counts_and_measurements_as_probabilities():
    families = {r"$\bad_$": models.NegativeBinomial(), "gamma": models.Gamma()}
    comparison = cgof.compare(np.round(GAMMA), families, **QUICK)
    x, heights = line(one_panel(comparison.plot), "gamma").get_data()
    fit = stats.gamma(**comparison["gamma"].params)
    np.testing.assert_allclose(heights, fit.cdf(x + 0.5) - fit.cdf(x - 0.5))


@pytest.mark.parametrize("d", [2, 3])
def test_a_comparison_of_columns_draws_a_contour_each(rng, d):
    families = [models.MultivariateNormal(), models.MultivariateNormal(mean=np.ones(d))]
    axes = one_panel(cgof.compare(rng.normal(size=(60, d)), families, **QUICK).plot)
    assert "MultivariateNormal 2, rejected" in legend(axes)
    assert len(axes.collections) == 3


@pytest.mark.parametrize("binary", [False, True])
def test_a_regression_has_three_panels_of_residuals(binary):
    response = 1.0 * (GAMMA[:100] > 5 + 2 * Z) if binary else GAMMA[:100] + Z
    family, mean = (models.Binomial(1), "p") if binary else (models.Normal(), "loc")
    regression = models.Regression(family, **{mean: {"dose": Z}})
    comparison = cgof.compare(response, {"line": regression}, **QUICK)
    first, second, _ = drawn(comparison["line"])
    assert ("band" in legend(first)) != binary
    assert second.get_xlabel() == "dose"
    _, scores = line(one_panel(comparison.plot), "line").get_data()
    np.testing.assert_allclose(scores, np.sort(comparison["line"].residuals()))


def test_trials_that_differ_by_row_are_drawn_as_residuals(rng):
    trials = rng.integers(5, 30, size=80)
    result = cgof.composite_test(rng.binomial(trials, 0.3), models.Binomial(trials), **QUICK)
    for axes in drawn(result)[1], one_panel(lambda a: result.plot(a, kind="residuals")[0]):
        np.testing.assert_allclose(axes.collections[0].get_offsets()[:, 1], result.residuals())


@pytest.mark.parametrize("n", [5000, 200_000])
def test_the_band_reaches_the_extremes_of_a_large_sample(rng, n):
    scores = stats.norm.ppf((np.arange(n) + 0.5) / n)
    axes = one_panel(cgof.composite_test(scores, models.Normal(), **QUICK).plot, kind="qq")
    inside = axes.collections[0].get_paths()[0].contains_points
    assert inside(line(axes, "data").get_xydata()).all()
    # The largest of n lies below these with probability 0.01, 0.99 and 1 − 1e-7.
    heights = stats.norm.isf(-np.log([0.01, 0.99, 1 - 1e-7]) / n)
    assert inside(np.column_stack([[scores[-1]] * 3, heights])).tolist() == [True, True, False]


def test_skewed_positive_data_gets_a_log_axis():
    result = cgof.composite_test(np.exp(2 * Z), models.LogNormal(), **QUICK)
    fit, witness, _ = drawn(result)
    assert fit.get_xscale() == witness.get_xscale() == "log"
    assert one_panel(result.plot, kind="qq").get_yscale() == "log"
    decades = [np.log10(1 + bar.get_width() / bar.get_x()) for bar in fit.patches]
    assert np.dot(decades, [bar.get_height() for bar in fit.patches]) == pytest.approx(1)
    x, heights = line(fit, "fitted model").get_data()
    logs = 2 * Z / np.log(10)
    np.testing.assert_allclose(heights, stats.norm.pdf(np.log10(x), logs.mean(), logs.std()))


def test_censored_data_shows_its_gap_only_where_it_was_observed():
    data = stats.CensoredData.right_censored(GAMMA.clip(max=6), GAMMA > 6)
    result = cgof.composite_test(data, models.Exponential(), **QUICK)
    x, gaps = line(drawn(result)[1], "data").get_data()
    survival = stats.expon.sf(x, scale=result.params["scale"])
    np.testing.assert_allclose(gaps / 100, np.mean(x[:, None] < GAMMA, axis=1) - survival)
    assert x.max() == 6


def test_an_interaction_is_drawn_by_its_combinations(rng):
    columns = {"sex": rng.choice(["f", "m"], 100), "dose": Z}
    response = rng.normal(2 * Z * (columns["sex"] == "f"))
    result = cgof.composite_test(response, models.Regression(models.Normal(), loc=columns), **QUICK)
    names = [label.get_text() for label in drawn(result)[1].get_xticklabels()]
    assert names == ["f, low", "f, high", "m, low", "m, high"]


@pytest.mark.parametrize(
    ("data", "model"),
    [
        (GAMMA, models.Normal()),
        (np.round(GAMMA), models.Poisson()),
        (np.where(GAMMA < 2, 0, GAMMA), models.ZeroInflated(models.Gamma())),
        (Z + Z**2, models.Regression(models.Normal(), loc=Z)),
    ],
)
def test_every_mark_is_in_a_legend(data, model):
    for axes in drawn(cgof.composite_test(data, model, **QUICK)):
        marks = [*axes.lines, *axes.collections, *axes.containers]
        assert {mark.get_label() for mark in marks} <= set(legend(axes).split(" | "))


def test_a_row_on_a_fitted_end_of_the_support_is_inside_the_band(rng):
    result = cgof.composite_test(rng.random(50), stats.uniform, n_resamples=19, rng=0)
    axes = one_panel(result.plot, kind="qq")
    dots = next(line for line in axes.lines if line.get_label() == "data").get_xydata()
    assert axes.collections[0].get_paths()[0].contains_points(dots[[0, -1]]).all()


@pytest.mark.filterwarnings("ignore::UserWarning")
@pytest.mark.parametrize("family", [models.NegativeBinomial(), models.Gamma()])
def test_heaps_do_not_make_a_right_mass_at_zero_look_wrong(rng, family):
    x = rng.gamma(2, 9, 3000) * (rng.random(3000) < 0.5)
    x = np.where(rng.random(3000) < 0.6, 10 * np.round(x / 10), np.round(x))
    fit, gaps, _ = drawn(cgof.composite_test(x, models.ZeroInflated(family), **QUICK))
    if family.name == "Gamma":
        heights = (line(fit, f"{name} at 0").get_ydata()[-1] for name in ("data", "fitted model"))
        assert next(heights) == pytest.approx(next(heights), rel=0.03)
    else:
        assert max(abs(bar.get_height()) for bar in gaps.patches) < 6


@pytest.mark.filterwarnings("ignore::UserWarning")
@pytest.mark.parametrize("side", [-1, 1])
def test_a_pile_at_a_limit_is_not_drawn_past_it(rng, side):
    x = side * rng.normal(300, 400, 300).round().clip(min=0)
    fit, _, _ = drawn(cgof.composite_test(x, models.Normal(), **QUICK))
    ends = [side * bar.get_bbox().intervalx for bar in fit.patches if bar.get_height()]
    assert np.min(ends) == pytest.approx(-0.5)


def test_a_skewed_covariate_gets_a_log_axis(rng):
    x = rng.lognormal(size=200)
    model = models.Regression(models.Normal(), loc={"x": x})
    assert drawn(cgof.composite_test(rng.normal(x), model, **QUICK))[1].get_xscale() == "log"
