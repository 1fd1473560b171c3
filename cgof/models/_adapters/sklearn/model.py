"""Which model each of scikit-learn's density estimators is."""

from typing import Any

import numpy as np

from cgof.models._adapters import overrides
from cgof.models._adapters.kernel_density import KernelDensityModel
from cgof.models._adapters.sklearn.any_density import RefittedDensity, frozen_density
from cgof.models._adapters.sklearn.mixture import SklearnMixture
from cgof.models._model import Model

_ON_HELD_OUT_ROWS = (
    "cgof.composite_test(held_out, sklearn.frozen.FrozenEstimator({}.fit(training_rows)))"
)


def is_estimator(value: Any) -> bool:
    return hasattr(value, "get_params") and hasattr(value, "fit") and not isinstance(value, type)


def from_sklearn(given: Any) -> Model:
    from sklearn.mixture import BayesianGaussianMixture, GaussianMixture
    from sklearn.neighbors import KernelDensity

    frozen = type(given).__name__ == "FrozenEstimator"
    estimator = given.estimator if frozen else given
    name = type(estimator).__name__
    as_written = not overrides(estimator, "sklearn", "sample", "score_samples")

    if not (hasattr(estimator, "score_samples") and hasattr(estimator, "sample")):
        raise TypeError(
            f"{name} is no density estimator: it needs score_samples and sample. Pass one such as "
            "sklearn.mixture.GaussianMixture(3). Of a search, pass search.best_estimator_. Of a "
            "pipeline, pass pipeline[-1], with the rows pipeline[:-1].transform(x)."
        )
    if frozen and not any(key.endswith("_") for key in vars(estimator)):
        raise ValueError(f"This {name} is not fitted. Use {_ON_HELD_OUT_ROWS.format('estimator')}.")
    if as_written and isinstance(estimator, GaussianMixture | BayesianGaussianMixture):
        return SklearnMixture(estimator, frozen)
    if not isinstance(estimator, KernelDensity):
        return frozen_density(estimator) if frozen else RefittedDensity(estimator)
    if not frozen:
        raise TypeError(
            "A KernelDensity follows any data that it is fitted to, so it is no family to test. "
            f"Test it on other rows: {_ON_HELD_OUT_ROWS.format('kde')}."
        )
    if not as_written:
        return frozen_density(estimator, smooth=estimator.kernel == "gaussian")
    if estimator.kernel not in ("gaussian", "tophat") or estimator.metric not in (
        "euclidean",
        "l2",
    ):
        raise ValueError(
            "scikit-learn can draw only from a KernelDensity with a Gaussian or a top-hat kernel "
            'and the Euclidean metric. Fit KernelDensity(kernel="gaussian", bandwidth=...).'
        )
    if estimator.kernel == "tophat":  # Its density has jumps, and so no score.
        return frozen_density(estimator, smooth=False)
    centres, weights = np.array(estimator.tree_.data), estimator.tree_.sample_weight
    return KernelDensityModel(
        centres, weights, estimator.bandwidth_ * np.eye(centres.shape[1]), name
    )
