"""Every family in SciPy's catalogue, on a sample of its own."""

import signal
import warnings

import numpy as np
import pytest
from scipy import stats
from scipy.stats._distr_params import distcont, distdiscrete

import cgof
from cgof.models import from_scipy

N = 100
SECONDS = 30
"""Of processor time, for one family."""
MEMBERS = {
    name: shapes for name, shapes in reversed(distcont + distdiscrete) if isinstance(name, str)
}
REFUSED = {"poisson_binom": "vector parameter"}
TOO_SLOW = ("gausshyper", "ksone", "kstwo", "levy_stable", "studentized_range")
"""SciPy is slow to compute these densities, and a fit needs many thousands of values."""


@pytest.fixture(autouse=True)
def time_limit():
    def stop(*_):
        pytest.fail(f"It took over {SECONDS} seconds.")

    previous = signal.signal(signal.SIGVTALRM, stop)
    signal.setitimer(signal.ITIMER_VIRTUAL, SECONDS)
    yield
    signal.setitimer(signal.ITIMER_VIRTUAL, 0)
    signal.signal(signal.SIGVTALRM, previous)


def log_likelihood(family, params, x, free_ends):
    """At a free end of the support, the extreme value counts as censored."""
    member = family(**params)
    if hasattr(family, "logpmf"):
        return member.logpmf(x).sum()
    terms = member.logpdf(x)
    for free, row, log_tail in zip(free_ends, (0, -1), (member.logcdf, member.logsf), strict=True):
        if free and terms[row] > -np.inf:
            terms[row] = log_tail(x[row])
    return terms.sum()


@pytest.mark.parametrize("name", sorted(set(MEMBERS) - set(TOO_SLOW)))
def test_a_verdict_from_a_fit_as_likely_as_the_truth(name):
    family = getattr(stats, name)
    if name in REFUSED:
        with pytest.raises(ValueError, match=REFUSED[name]):
            from_scipy(family)
        return
    true = dict(zip((family.shapes or "").replace(",", " ").split(), MEMBERS[name], strict=True))
    fixed = {
        s.name: true[s.name] for s in family._shape_info() if s.integrality and name != "nbinom"
    }
    x = np.sort(family.rvs(**true, size=N, random_state=0))
    if name in ("vonmises", "wrapcauchy"):
        fixed["scale"] = 1
    elif not hasattr(family, "logpmf"):
        true, x = true | {"loc": 3, "scale": 2}, 3 + 2 * x
    model = from_scipy(family, **fixed)
    with warnings.catch_warnings(record=True) as caught:
        warnings.simplefilter("always")
        result = cgof.composite_test(x, model, n_resamples=19, rng=0, progress=False)
    print(f"\n{name}: p = {result.pvalue:.2f}", *(f"\n- {each.message}" for each in caught))
    assert np.isfinite(result.null_distribution).mean() > 0.8

    # These two have their plain maximum in closed form.
    free_ends = (False, False) if name in ("expon", "uniform") else model._moving_ends
    fitted = {key: float(value) for key, value in result.params.items()}
    if name == "wrapcauchy":  # SciPy's own does not repeat.
        x, fitted = (x, (x - fitted["loc"]) % (2 * np.pi)), fitted | {"loc": 0}
    at_truth, at_fit = x if isinstance(x, tuple) else (x, x)
    with np.errstate(all="ignore"):
        gain = log_likelihood(family, fitted, at_fit, free_ends)
        gain -= log_likelihood(family, true, at_truth, free_ends)
    assert gain > -1e-3
