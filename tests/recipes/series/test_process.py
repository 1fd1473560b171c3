"""A user's own model of a whole series."""

import json
import pickle
from concurrent.futures import ThreadPoolExecutor
from types import SimpleNamespace

import numpy as np
import pandas as pd
import pytest
from scipy import stats
from scipy.signal import lfilter

import cgof


def sample(params, rng, n):
    noise = params["scale"] * rng.normal(size=n)
    noise[0] /= np.sqrt(1 - params["phi"] ** 2)
    return params["mean"] + lfilter([1], [1, -params["phi"]], noise)


def estimate(x):
    y = x - x.mean()
    phi = (y[1:] * y[:-1]).sum() / (y * y).sum()
    return {"mean": x.mean(), "phi": phi, "scale": ((y * y).mean() * (1 - phi**2)) ** 0.5}


def residuals(params, x):
    return x[1:] - params["mean"] - params["phi"] * (x[:-1] - params["mean"])


def ar1(**changes):
    return cgof.Process(
        **{"sample": sample, "estimate": estimate, "residuals": residuals} | changes
    )


def check(data, model, **options):
    return cgof.composite_test(data, model, **{"n_resamples": 99, "rng": 0} | options)


def series(noise):
    return lfilter([1], [1, -0.5], noise)


def recursion(step, noise):
    x = np.zeros(len(noise))
    for t in range(1, len(x)):
        x[t] = step(x[t - 1], noise[t])
    return x


@pytest.fixture
def x(rng):
    return series(rng.normal(size=120))


@pytest.mark.parametrize("model", [ar1(), ar1(residuals=None)], ids=["residuals", "values"])
def test_pvalues_of_a_true_model_are_uniform(model, rng):
    draws = (sample({"mean": 3, "phi": 0.6, "scale": 2}, rng, 80) for _ in range(50))
    pvalues = [check(x, model, n_resamples=39, rng=rng).pvalue for x in draws]
    assert stats.kstest(pvalues, "uniform").pvalue > 0.01


TIMES = np.linspace(0, 1, 600)
FAULTS = {
    "correlated at lag 12": lambda e: series(lfilter([1] + [0] * 11 + [0.5], [1], e)),
    "more volatility clustering": lambda e: series(
        recursion(lambda last, z: z * np.sqrt(1 + 0.6 * last**2), e)
    ),
    "nonlinear": lambda e: recursion(lambda last, z: 0.7 * abs(last) + z, e),
    "shifts or drifts over time, most clearly around row [23]": lambda e: series(e + (TIMES > 0.5)),
    "changes over time: it is larger after": lambda e: series(e * (1 + TIMES)),
    "skewed to the left": lambda e: series(-np.exp(e / 2)),
    "heavier tails": lambda e: series(stats.t.ppf(stats.norm.cdf(e), 4)),
    "lighter tails": lambda e: series(stats.norm.cdf(e)),
}


@pytest.mark.parametrize("model", [ar1(), ar1(residuals=None)], ids=["residuals", "values"])
@pytest.mark.parametrize("words", FAULTS)
def test_the_fault_is_named_first(words, model, rng):
    result = check(FAULTS[words](rng.normal(size=600)), model)
    assert result.reject
    assert pd.Series([result.departure.split(" Also")[0]]).str.contains(words).all()
    assert "Next:" in str(result)


def test_the_scale_of_the_residuals_does_not_matter(x):
    rescaled = ar1(residuals=lambda params, x: 1e9 * residuals(params, x) - 4e9)
    assert check(x, rescaled).pvalue == check(x, ar1()).pvalue


def test_noise_need_not_be_normal(rng):
    model = cgof.Process(sample=lambda params, rng, n: rng.standard_t(3, n))
    assert not check(rng.standard_t(3, 500), model).reject
    assert "lighter tails" in check(rng.normal(0, 1.7, 500), model).departure


def test_a_fixed_model_is_checked_for_its_mean_and_spread(rng):
    def white(params, rng, n):
        assert params == {}
        return rng.normal(size=n)

    model, noise = cgof.Process(sample=white), rng.normal(size=200)
    assert check(noise + 0.4, model).departure.startswith("The mean of the values is larger")
    assert check(noise * 0.7, model).departure.startswith("The spread of the values is smaller")


def test_counts_come_as_integers(rng):
    model = cgof.Process(
        sample=lambda params, rng, n: rng.poisson(params["rate"], n),
        estimate=lambda x: {"rate": np.bincount(x) @ np.arange(x.max() + 1) / len(x)},
    )
    assert not check(rng.poisson(3, 300).astype(float), model).reject
    assert "spread" in check(rng.negative_binomial(4, 4 / 7, 300), model).departure


def test_zeros_and_ones(rng):
    model = cgof.Process(
        sample=lambda params, rng, n: rng.random(n) < params["p"],
        estimate=lambda x: {"p": x.mean()},
    )
    assert not check(rng.random(200) < 0.02, model).n_failed
    result = check(series(rng.normal(size=400)) > 0, model)
    assert "correlated at lag 1" in result.departure
    pytest.importorskip("matplotlib")
    assert len(result.plot()) == 3


def test_several_columns(rng):
    noise = rng.normal(size=(201, 2))
    frame = pd.DataFrame({"rain": noise[1:, 0], "flow": noise[1:, 1] + 0.5 * noise[:-1, 0]})
    model = cgof.Process(
        sample=lambda params, rng, n: rng.normal(size=(n, 2)) * params["scale"],
        estimate=lambda x: {"scale": x.std(axis=0)},
    )
    assert not check(noise, model).reject
    assert check(frame, model).departure.startswith(
        "The values of column 'flow' are more positively correlated with the values of column "
        "'rain' at lag 1"
    )


def test_data_comes_as_sample_returns_it(x):
    expected, dated = check(x, ar1()), pd.Series(x, pd.date_range("2001", periods=len(x)))
    assert check(dated, ar1()).statistic == expected.statistic
    in_pandas = ar1(
        sample=lambda *given: pd.Series(sample(*given)),
        estimate=lambda x: estimate(x.to_numpy()),
        residuals=lambda params, x: (x - params["phi"] * x.shift()).dropna() + 0 * x.iloc[1:],
    )
    result = check(dated, in_pandas)
    assert result.params == expected.params
    assert result.worst_rows(1) == [dated.index[1 + np.abs(expected.residuals()).argmax()]]


@pytest.mark.library("jax", "torch")
@pytest.mark.parametrize("data_is_numpy", [False, True])
def test_functions_in_another_library(x, xp, float64, data_is_numpy):
    def draw(params, rng, n):
        return float64(sample({name: float(each) for name, each in params.items()}, rng, n))

    def fit(x):
        assert type(x) is type(float64([0.0]))
        return estimate(x)

    data = x if data_is_numpy else float64(x)
    result = check(data, ar1(sample=draw, estimate=fit))
    assert result.statistic == pytest.approx(check(x, ar1()).statistic)
    assert type(result.residuals()) is type(result.null_distribution) is type(data)


def test_workers_and_the_progress_bar_change_nothing(x, capsys):
    with ThreadPoolExecutor(2) as pool:
        results = [check(x, ar1(), workers=each, progress=True) for each in (1, pool)]
    np.testing.assert_allclose(*(result.null_distribution for result in results))
    assert "99/99" in capsys.readouterr().err


def test_a_function_may_overwrite_its_data(x):
    def overwriting(x):
        params = estimate(x)
        x[:] = 0
        return params

    assert check(x, ar1(estimate=overwriting)).statistic == check(x, ar1()).statistic


def test_an_estimate_may_be_any_object(x):
    model = cgof.Process(
        sample=lambda fit, rng, n: sample(vars(fit), rng, n),
        estimate=lambda x: SimpleNamespace(**estimate(x)),
    )
    result, expected = check(x, model), check(x, ar1(residuals=None))
    assert (result.statistic, result.params) == (expected.statistic, expected.params)


def test_replicates_on_which_estimate_raises_count_as_failed(x):
    def fragile(y):
        if y[0] > 2.3:
            raise RuntimeError("no luck")
        return estimate(y)

    with pytest.warns(UserWarning, match="replicates failed.*estimate raised.*no luck"):
        result = check(x, ar1(estimate=fragile), n_resamples=299)
    assert result.n_failed == np.isinf(result.null_distribution).sum() > 0


@pytest.mark.parametrize(
    ("change", "message"),
    [
        ({"sample": lambda p, rng, n: rng.normal(size=n - 1)}, r"sample returned shape \(119,\)"),
        ({"sample": lambda p, rng, n: rng.normal(size=(1, n))}, "sample returned shape"),
        ({"sample": lambda p, rng, n: None}, "sample returned None"),
        ({"sample": lambda p, rng, n: np.full(n, np.nan)}, "sample returned NaN"),
        ({"sample": lambda p, rng, n: np.sin(np.arange(n))}, "same data set whatever its rng"),
        ({"sample": lambda rng, n: None}, "sample raised TypeError"),
        ({"estimate": lambda x: {"phi": np.nan}}, "estimate returned NaN"),
        ({"estimate": lambda x: None}, "estimate returned None"),
        ({"residuals": lambda p, x: np.diff(x, prepend=np.nan)}, "residuals returned NaN.*row 0"),
        ({"residuals": lambda p, x: x.sum()}, r"residuals returned shape \(\)"),
        ({"residuals": lambda p, x: x[None]}, r"residuals returned shape \(1, 120\)"),
        ({"residuals": lambda p, x: x[x > 0]}, "residuals returned shape.*for a replicate"),
        ({"residuals": lambda p, x: 0 * x}, "residuals are constant"),
    ],
)
def test_a_faulty_function_is_named(x, change, message):
    with pytest.raises(ValueError, match=message):
        check(x, ar1(**change))


def test_a_sampler_that_ignores_rng_gets_a_warning(x, rng):
    with pytest.warns(UserWarning, match="cannot be repeated"):
        check(x, ar1(sample=lambda params, _, n: sample(params, rng, n)))


def test_what_suits_no_series_is_refused(x):
    with pytest.raises(ValueError, match="takes no frequencies"):
        check(x, ar1(), frequencies=np.ones(120, int))
    with pytest.raises(ValueError, match=r"not on the steps of resolution=0\.1"):
        check(x, ar1(), resolution=0.1)
    with pytest.raises(ValueError, match="constant"):
        check(np.ones(50), ar1())
    with pytest.raises(ValueError, match="too short"):
        check(x[:6], ar1())
    for function in cgof.fit, cgof.ksd_test, cgof.mmd_test:
        with pytest.raises(ValueError, match=r"whole series.*composite_test"):
            function(x, ar1())
    with pytest.raises(TypeError, match="needs a function estimate"):
        ar1(estimate={"phi": 0.5})


def test_missing_values_are_omitted_only_at_the_ends(x):
    padded = np.r_[np.nan, x, np.nan]
    result = check(padded, ar1(), nan_policy="omit")
    assert (result.statistic, result.n_omitted) == (check(x, ar1()).statistic, 2)
    with pytest.warns(UserWarning, match="the answer is NaN"):
        assert np.isnan(check(padded, ar1(), nan_policy="propagate").pvalue)
    with pytest.raises(ValueError, match="gap at row 7"):
        check(np.insert(x, 7, np.nan), ar1(), nan_policy="omit")


def test_an_index_out_of_time_order_gets_a_warning(x):
    with pytest.warns(UserWarning, match="not in time order"):
        check(pd.Series(x, pd.date_range("2001", periods=len(x))[::-1]), ar1())


def test_the_result_and_its_plot(rng):
    x = FAULTS["correlated at lag 12"](rng.normal(size=300))
    result = pickle.loads(pickle.dumps(check(x, ar1(name="AR(1)"))))
    own = residuals(estimate(x), x)
    np.testing.assert_allclose(result.residuals(), own)
    assert json.loads(json.dumps(result.to_dict()))["model"] == "AR(1)"
    pytest.importorskip("matplotlib")
    in_time, lags, shape = result.plot()
    np.testing.assert_allclose(in_time.lines[0].get_ydata(), own)
    drawn = {line.get_label(): line for line in lags.lines}
    assert 12 in drawn["beyond chance"].get_xdata()
    own -= own.mean()
    expected = [own[k:] @ own[:-k] / (own @ own) for k in range(1, 25)]
    np.testing.assert_allclose(drawn["data"].get_ydata()[:24], expected, atol=0.01)
    assert shape.get_title() == result.plot(kind="qq").get_title() == "Shape of the residuals"
