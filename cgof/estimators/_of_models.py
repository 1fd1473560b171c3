"""Fit a model to one data set, from the model's own start."""

from typing import Any

import numpy as np

from cgof._arrays import Array, Params, as_points, epsilon, like, namespace, or_else
from cgof._arrays.backend import at_full_precision, to_host
from cgof._arrays.tangents import Tangents, narrow_width
from cgof._arrays.transfer import convert, empty_like, is_traced, widest
from cgof._arrays.trees import select
from cgof._discrepancies.stein import check_stein_kernel
from cgof._execution.streams import read_rng
from cgof.estimators._choices import check_has_score, has_kernel_mean, ridge_for, secant_tangents
from cgof.estimators._distance import middle_row, shuffled
from cgof.estimators._ksd import Ksd, NaturalKsd
from cgof.estimators._likelihood import Likelihood
from cgof.estimators._mmd import ExactMmd, SimulatedMmd
from cgof.estimators._objective import MOST_STEPS, Objective, Samples
from cgof.kernels._function import as_kernel
from cgof.kernels._median import median_heuristic, needs_data, with_default_scale
from cgof.models._adapters.as_model import as_model
from cgof.models._parts import is_batched, visible
from cgof.models._prepare.functions import needs_host
from cgof.models._prepare.prepare import assume


@at_full_precision
def minimum_ksd(x: Array, model: Any, kernel: Any) -> Params:
    """Return the parameters that minimise the squared KSD: the paper's estimator.

    It uses `closed_form` for an exponential family, and else `gauss_newton` from the model's
    `init`. Unlike `cgof.fit` it checks no values and tries no other start, so that it can run
    under ``jit`` and ``vmap``. A user's functions must be written in the library of `x`.

    Parameters
    ----------
    x : array, shape (n,) or (n, d)
        One data set.
    model : Model
        With a density or a score.
    kernel : kernel or callable
        A kernel with no lengthscale takes the median heuristic.

    Returns
    -------
    dict
        The parameters, the fixed ones too, like `x`. They are NaN if the fit fails.

    Examples
    --------
    >>> import numpy as np
    >>> from cgof import estimators, kernels, models
    >>> x = np.random.default_rng(0).normal(3.0, 1.0, size=500)
    >>> round(float(estimators.minimum_ksd(x, models.Normal(), kernels.Gaussian())["loc"]))
    3
    """
    setting = _Setting(x, model)
    xp, model, start = namespace(setting.x), setting.model, setting.start
    check_has_score(model)
    options = setting.with_kernel(kernel, model._support.to_real_line(setting.x))
    check_stein_kernel(options["kernel"])
    ksd = Ksd(**options)
    samples = ksd.prepare(setting.x[None, ...])
    if model._statistics is None or not start.shape[1]:
        return setting.answer(setting.minimum(ksd, samples, start))

    natural, delta = NaturalKsd(**options), xp.zeros_like(start) + setting.zero
    ridge, _ = ridge_for(natural.geometry(samples, delta).gram[0, ...], model, ksd.precision)
    for _ in range(2):
        delta = natural.solve(samples, delta, ridge, relative=True)[0].theta
    theta = natural.to_model(delta)
    # The minimum may lie outside the family. A start of NaN spares the solver where it does not.
    outside = xp.isnan(theta[:, 0])
    searched = setting.minimum(ksd, samples, or_else(outside[:, None], start, xp.nan))
    return setting.answer(select(outside, searched, theta))


@at_full_precision
def minimum_mmd(x: Array, model: Any, kernel: Any, noise: Array | None = None) -> Params:
    """Return the parameters that minimise the squared MMD, by `gauss_newton` from `init`.

    Parameters
    ----------
    x, kernel
        As for `minimum_ksd`.
    model : Model
        With a kernel mean or a simulator.
    noise : array, optional
        The input of ``model.simulate``, as from ``model.noise(rng, m)``. By default the model's
        exact kernel mean is used, and failing that the noise of ``cgof.fit(..., rng=0)``.

    Returns
    -------
    dict
    """
    setting = _Setting(x, model, noise)
    model, x, start = setting.model, setting.x[None, ...], setting.start
    options = setting.with_kernel(kernel, setting.x)
    if noise is None and has_kernel_mean(
        model, setting.coordinates.to_params(start), x, options["kernel"]
    ):
        mmd: Any = ExactMmd(**options)
    elif model.simulate is None:
        raise ValueError(f"minimum_mmd needs simulate and noise, which {model.name} lacks.")
    else:
        noise = convert(model.noise(read_rng(0), x.shape[1]) if noise is None else noise, x)
        noise = (noise[:, None] if noise.ndim == 1 else noise)[None, ...]
        mmd = secant_tangents(SimulatedMmd(**options, m=noise.shape[1]))
    samples = mmd.prepare(shuffled(x), noise)
    return setting.answer(setting.minimum(mmd, samples, start))


@at_full_precision
def maximum_likelihood(x: Array, model: Any) -> Params:
    """Return the model's own `estimate`, or else maximise its likelihood by `gauss_newton`.

    Parameters
    ----------
    x
        As for `minimum_ksd`.
    model : Model
        With an `estimate`, or a normalised density.

    Returns
    -------
    dict
    """
    setting = _Setting(x, model)
    model, samples = setting.model, Samples(setting.x[None, ...])
    likelihood = Likelihood(**setting.options)
    if is_batched(model.estimate):
        return setting.answer(setting.coordinates.to_theta(model.estimate(samples.x)))
    if model.estimate is not None:
        return {
            name: convert(v, setting.like)
            for name, v in (model.estimate(x) | model._held()).items()
        }
    if not model.normalized:
        raise ValueError(
            f"maximum_likelihood needs a normalised density, which {model.name} lacks. Give the "
            "Model normalized=True or an estimate function, or use minimum_ksd."
        )
    return setting.answer(setting.minimum(likelihood, samples, setting.start, 1e-14))


class _Setting:
    """One data set and a model, ready for an objective."""

    def __init__(self, x: Array, model: Any, noise: Array | None = None) -> None:
        model, points = as_model(model), as_points(x)
        if model._dimension(model.fixed) not in (None, points.shape[-1]) or points.ndim > 2:
            raise ValueError(
                f"x has shape {tuple(points.shape)}, which is not one data set for {model!r}. For "
                "several data sets, use vmap or a loop."
            )
        self.like = empty_like(points)
        on_host = needs_host(model) and not is_traced(points)
        self.x = to_host(points).astype(float) if on_host else like(points, widest(points))
        model = model._for_data(self.x if is_traced(points) else to_host(self.x))
        if noise is None and model.simulate is not None and not is_batched(model.simulate):
            noise = model.noise(np.random.default_rng(0), 2)
        self.model, self.coordinates, start, _ = assume(model, self.x, np.ndim(x) == 1, noise)
        # Torch keeps the graph of derivatives in θ only if θ is on one, so tie it to the data.
        self.zero = namespace(self.x).sum(self.x[:0, :])
        self.start = like(self.coordinates.to_theta(start), self.x)[None, :] + self.zero
        self.options = {
            "model": self.model,
            "coordinates": self.coordinates,
            "tangents": Tangents(narrow_width(epsilon(self.x))),
            "limits": self.coordinates.limits(model._limits(start, points.shape[0])),
        }

    def with_kernel(self, kernel: Any, points: Array) -> dict[str, Any]:
        kernel = as_kernel(kernel)
        if needs_data(kernel):
            kernel = with_default_scale(kernel, median_heuristic(points))
        return self.options | {
            "kernel": kernel,
            "like": self.like,
            "shift": middle_row(points, kernel),
        }

    def minimum(
        self, objective: Objective, samples: Samples, start: Array, tolerance: float = 1e-11
    ) -> Array:
        if not start.shape[1]:
            return start
        return objective.minimum(samples, start, MOST_STEPS, tolerance + epsilon(self.like)).theta

    def answer(self, theta: Array) -> Params:
        params = visible(self.model._in_order(self.coordinates.to_params(theta[0, :])))
        return {name: convert(value, self.like) for name, value in params.items()}
