"""The level for trained distributions and for scikit-learn's estimators."""

import numpy as np
from scipy import stats

import cgof

from .runs import measure, show, using, wrong_levels

RUNS, N = 400, 200


def clusters(rng, n=N, d=2):
    return rng.normal(size=(n, d)) + 3 * (rng.random((n, 1)) < 0.4)


def own_rows(model):
    """Draw by PyTorch's own generator, so that cgof's way of sampling is under test too."""
    import torch

    def draw(rng):
        torch.manual_seed(rng.integers(2**31))
        return model.sample((N,))

    return model, draw


def flow():
    import torch
    import zuko

    torch.manual_seed(0)
    return own_rows(zuko.flows.NSF(3, transforms=2, hidden_features=[16])())


def from_torch(name, values, columns=0):
    import torch

    member = getattr(torch.distributions, name)(torch.tensor(values))
    return own_rows(torch.distributions.Independent(member, columns) if columns else member)


def multivariate_t():
    frozen = stats.multivariate_t(np.zeros(3), df=4)
    return frozen, lambda rng: frozen.rvs(N, random_state=rng)


def mixture(kind="GaussianMixture", d=2, **options):
    import sklearn.mixture

    estimator = getattr(sklearn.mixture, kind)(n_components=2, **options)
    return estimator, lambda rng: clusters(rng, d=d)


CASES = {
    "A spline flow, d = 3": flow,
    "Torch's Dirichlet, d = 3": lambda: from_torch("Dirichlet", [0.7, 2.0, 5.0]),
    "Five of Torch's Bernoullis": lambda: from_torch("Bernoulli", [0.1, 0.3, 0.5, 0.6, 0.8], 1),
    "SciPy's multivariate t, d = 3": multivariate_t,
    "GaussianMixture, refitted, d = 2": mixture,
    "GaussianMixture, tied, refitted, d = 1": lambda: mixture(d=1, covariance_type="tied"),
    "BayesianGaussianMixture, refitted, d = 2": lambda: mixture("BayesianGaussianMixture"),
}


def test_level():
    cells = [
        measure(name, draw, using(cgof.composite_test, model, n_resamples=39), RUNS)
        for name, (model, draw) in zip(CASES, (make() for make in CASES.values()), strict=True)
    ]
    show("Trained models", ["model", "level"], [[cell.name, cell] for cell in cells])
    assert not any(cell.errors for cell in cells)
    assert not wrong_levels(cells)
