"""The families that `compare` tries if it is given none. They depend on the data alone."""

from typing import Any

import numpy as np

from cgof import models
from cgof._arrays import HostArray
from cgof._data.frequencies import tally
from cgof._data.line import Line
from cgof._data.read import Data
from cgof._data.resolution import Rounding
from cgof._data.rounded import read_rounded
from cgof._execution.warn import warn
from cgof._problems.surfaces import FAMILIES, surface_of, total_of_parts
from cgof.models._families.multivariate_log_normal import MultivariateLogNormal
from cgof.models._families.multivariate_student_t import MultivariateStudentT

_MIXTURE = "GaussianMixture(2)"
_REAL_LINE = (
    *("Normal", "StudentT", "Logistic", "Laplace", "SkewNormal", "Gumbel", "GumbelMin"),
    *("GeneralizedExtreme", "Uniform", _MIXTURE),
)
_POSITIVE = ("Gamma", "LogNormal", "Weibull", "Normal", _MIXTURE)
_NEAR_ZERO = (
    *("Exponential", "LogLogistic", "Lomax", "GeneralizedExtreme", "InverseGaussian"),
    *("StudentT", "Uniform"),
)
_FAR_FROM_ZERO = (
    *("StudentT", "GeneralizedExtreme", "Gumbel", "Pareto", "Uniform", "Laplace", "SkewNormal"),
)
_MOST_FAMILIES = 12
_MANY_COLUMNS, _MOST_COLUMNS = 30, 100
_FEWEST_ENDED = 20
_FLAT_KURTOSIS = 2.2
_FEWEST_MEASURED_VALUES = 6
"""Whole numbers with fewer distinct values are hardly rounded measurements."""


def default_families(data: Data, rounding: Rounding) -> dict[str, Any]:
    """Each rule lists the likelier families first, and the list is cut at the end."""
    if surface := surface_of(data) or (total_of_parts(data) and "simplex"):
        return _named(FAMILIES[surface])
    if data.values.shape[1] > 1:
        return _for_columns(data.values)
    values = data.values[:, 0]
    low, high = data.ends or (values, values)
    rows = np.flatnonzero(low == high)
    exact, step = values[rows], 0.0
    # Read the rounding as a family of positive values would.
    if len(rows) and (found := read_rounded(data, 0, rounding, Line(0.0, np.inf), rows)).lattice:
        step = found.lattice.step

    if values.min() < 0:
        families = _on_real_line(exact, data.counts[rows])
    else:
        far = _is_far_from_zero(values, low, high, data.counts)
        families = _non_negative(values, exact, far, step > 0)
        recorded = np.concat([low, high]) if data.closed == "both" else exact
        if len(recorded) and _are_counts(recorded, step):
            # Lifetimes have few distinct values where few have ended.
            measured = len(np.unique(values)) >= _FEWEST_MEASURED_VALUES or np.isinf(high).any()
            counts = _counts(np.maximum(low, 0) if data.closed == "both" else values, data.counts)
            families = counts | (families if measured else _named("Normal"))
    if _is_flat(values, data.counts):
        families = _named("Uniform") | families
    if np.array_equal(np.unique([low, high]), [0, 1]) and data.ends is None:
        families = {"Bernoulli": models.Binomial(1)} | families
    if (step or data.ends) and families.pop("SkewNormal", None):
        # A fit to intervals needs the CDF at every step, and SciPy's is slow for the skew normal.
        families |= _named("SkewLogistic")
    return dict(list(families.items())[:_MOST_FAMILIES])


def _is_flat(values: HostArray, counts: HostArray) -> bool:
    """Tell whether the kurtosis is nearer to a uniform's, 1.8, than to a normal's, 3."""
    squares = ((values - np.average(values, weights=counts)) / (np.ptp(values) or 1)) ** 2
    second, fourth = np.average([squares, squares**2], axis=1, weights=counts)
    return bool(fourth < _FLAT_KURTOSIS * second**2 and len(np.unique(values)) > 2)


def _on_real_line(exact: HostArray, counts: HostArray) -> dict[str, Any]:
    others = tally(exact[exact != 0], counts[exact != 0])[1]
    heaped = counts @ (exact == 0) > 2 * others.max(initial=1)
    return _named(*_REAL_LINE) | (_zero_inflated(_named("Normal", "StudentT")) if heaped else {})


def _non_negative(values: HostArray, exact: HostArray, far: bool, rounded: bool) -> dict[str, Any]:
    """A zero may be a mass of its own. If the data is rounded, it may also be a small value."""
    first = ("Beta", "LogitNormal") * bool(values.max() <= 1) + _POSITIVE
    rest = _FAR_FROM_ZERO if far else _NEAR_ZERO
    if not (exact == 0).any():
        return _named(*first, *rest)
    if not rounded:
        return _zero_inflated(_named(*first, *_NEAR_ZERO[:3]))
    return _named(*first) | _zero_inflated(_named(*first[:3])) | _named(*rest)


def _is_far_from_zero(
    values: HostArray, low: HostArray, high: HostArray, counts: HostArray
) -> bool:
    """A row that is censored on the left may be near zero. One on the right says nothing."""
    ended = np.isfinite(high)
    if not ended.all() and counts @ ended < _FEWEST_ENDED:
        return False
    seen = np.where(low <= 0, 0.0, values)[ended]
    tenth, half = np.quantile(seen, [0.1, 0.5], weights=counts[ended], method="inverted_cdf")
    return bool(tenth > half / 2)


def _are_counts(values: HostArray, step: float) -> bool:
    # Two values lie on a lattice of any step, so they do not show rounding.
    coarser = step > 1 and len(np.unique(values)) > 2
    return bool((values == np.round(values)).all() and not coarser)


def _counts(values: HostArray, counts: HostArray) -> dict[str, Any]:
    plain = {"Poisson": models.Poisson(), "NegativeBinomial": models.NegativeBinomial()}
    if values.min() == 0:
        return plain | {"Geometric": models.NegativeBinomial(size=1)} | _zero_inflated(plain)
    if np.average(values == 1, weights=counts) < 0.02:
        return plain
    # Perhaps a zero could not have been recorded.
    return plain | {
        f"Truncated({name}, low=1)": models.Truncated(family, low=1)
        for name, family in plain.items()
    }


def _zero_inflated(families: dict[str, Any]) -> dict[str, Any]:
    return {f"ZeroInflated({name})": models.ZeroInflated(each) for name, each in families.items()}


def _for_columns(values: HostArray) -> dict[str, Any]:
    if (d := values.shape[1]) > _MOST_COLUMNS:
        raise ValueError(
            f"The data has {d:,} columns, and compare chooses its own families for up to "
            f"{_MOST_COLUMNS}: past that, fitting mixtures to every replicate takes hours. If each "
            "column is a sample of its own, compare one at a time; if the observations lie along "
            "the columns, transpose the data. Otherwise keep fewer columns, or name the families, "
            "as in compare(data, [cgof.models.MultivariateNormal()])."
        )
    if d > _MANY_COLUMNS:
        warn(
            (
                f"This is a long job. Fitting mixtures in {d} columns to every replicate takes "
                "some minutes. To shorten it, name the families, or keep fewer columns.",
            )
        )
    families = {
        "MultivariateNormal": models.MultivariateNormal(),
        "MultivariateStudentT": MultivariateStudentT(),
    }
    if values.min() > 0:
        families["MultivariateLogNormal"] = MultivariateLogNormal()
    return families | {f"GaussianMixture({k})": models.GaussianMixture(k) for k in (2, 3, 4)}


def _named(*names: str) -> dict[str, Any]:
    from scipy import stats  # It takes longer to import than all of cgof.

    from_scipy = {
        "GeneralizedExtreme": (stats.genextreme, {}),
        "Gumbel": (stats.gumbel_r, {}),
        "GumbelMin": (stats.gumbel_l, {}),
        "InverseGaussian": (stats.invgauss, {"loc": 0}),
        "Laplace": (stats.laplace, {}),
        "Logistic": (stats.logistic, {}),
        "LogitNormal": (stats.johnsonsb, {"loc": 0, "scale": 1}),
        "LogLogistic": (stats.fisk, {"loc": 0}),
        "Lomax": (stats.lomax, {"loc": 0}),
        "Pareto": (stats.pareto, {"loc": 0}),
        "SkewLogistic": (stats.genlogistic, {}),
        "SkewNormal": (stats.skewnorm, {}),
        "Uniform": (stats.uniform, {}),
    }

    def make(name: str) -> Any:
        if name in from_scipy:
            family, fixed = from_scipy[name]
            return models.from_scipy(family, **fixed)
        return models.GaussianMixture(2) if name == _MIXTURE else getattr(models, name)()

    return {name: make(name) for name in names}
