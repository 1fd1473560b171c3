"""All that comes row by row is paired with the data by one rule."""

import numpy as np
import pandas as pd
import pytest

import cgof
from cgof.models import Binomial, Poisson, Regression, ZeroInflated

MODELS = {
    "trials": lambda column: Binomial(column),
    "wrapped trials": lambda column: ZeroInflated(Binomial(column)),
    "trials of a regression": lambda column: Regression(Binomial(column), p={}),
    "covariate": lambda column: Regression(Poisson(), mu=column),
    "offset": lambda column: Regression(Poisson(), mu={}, offset=column / 20),
    "searched": lambda column: Regression(Poisson(), mu={}, covariates=column),
}
each_model = pytest.mark.parametrize("make", MODELS.values(), ids=MODELS)


def run(*arguments, **options):
    return cgof.composite_test(*arguments, n_resamples=19, rng=0, **options)


@pytest.fixture
def frame():
    rng = np.random.default_rng(0)
    trials = rng.integers(40, 60, 60)
    hits = rng.binomial(trials, 0.1) * (rng.random(60) < 0.8)
    return pd.DataFrame({"trials": trials, "hits": hits}, dtype="Int64")


@each_model
def test_rows_in_another_order_or_number_are_refused(make, frame):
    with pytest.raises(ValueError, match=r"indexes of the data and .* differ"):
        run(frame.hits.sort_values(), make(frame.trials))
    with pytest.raises(ValueError, match=r"the data has 59, but .* has 60"):
        run(frame.hits.to_numpy()[1:], make(frame.trials))


@each_model
def test_a_row_that_is_missing_anywhere_is_missing_everywhere(make, frame):
    complete = frame.drop([3, 7])
    frame.loc[3, "trials"] = pd.NA
    with pytest.raises(ValueError, match=r"1 missing value in the .*, the first in row 3"):
        run(frame.hits, make(frame.trials))
    with pytest.warns(UserWarning, match="answer is NaN"):
        assert np.isnan(run(frame.hits, make(frame.trials), nan_policy="propagate").pvalue)
    frame.loc[7, "hits"] = pd.NA
    omitted = run(frame.hits, make(frame.trials), nan_policy="omit")
    assert omitted.n_omitted == 2
    assert omitted.statistic == pytest.approx(run(complete.hits, make(complete.trials)).statistic)
