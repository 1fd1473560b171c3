"""Fit a model to one data set, from the model's own start."""

from typing import Any

import numpy as np

from cgof._arrays import Array, Params, as_points, epsilon, like, namespace, or_else
from cgof._arrays.backend import at_full_precision, backend_of, to_host
from cgof._arrays.transfer import convert, empty_like, is_traced, widest
from cgof._arrays.trees import select
from cgof._discrepancies.stein import check_stein_kernel
from cgof.estimators._choices import check_has_score, has_kernel_mean, ridge_for, secant_tangents
from cgof.estimators._distance import middle_row, shuffled
from cgof.estimators._ksd import Ksd
from cgof.estimators._likelihood import Likelihood
from cgof.estimators._mmd import ExactMmd, SimulatedMmd
from cgof.estimators._objective import MOST_STEPS, Objective, Samples
from cgof.estimators._sphere_ksd import SphereKsd, in_natural_parameters
from cgof.estimators._widths import differ, extent_of, first_tangents, tuned
from cgof.kernels._function import as_kernel
from cgof.kernels._median import median_heuristic, needs_data, with_default_scale
from cgof.models._adapters.as_model import as_distribution
from cgof.models._model import Model
from cgof.models._parts import is_batched
from cgof.models._prepare.assumed import Assumed
from cgof.models._prepare.prepared import Traits
from cgof.models._tree import leaves_of

_TUNINGS = 4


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
    setting = _Pure(x, as_distribution(model))
    xp, model, start = namespace(setting.x), setting.model, setting.start
    check_has_score(model)
    options = setting.with_kernel(kernel, model.support.to_real_line(setting.x))
    check_stein_kernel(options["kernel"])
    on_sphere = model.support.kind == "sphere"
    ksd = SphereKsd(**options, rank=setting.x.shape[0]) if on_sphere else Ksd(**options)
    samples = ksd.prepare(setting.x[None, ...])
    if model.statistics is None or not start.shape[1]:
        return setting.answer(setting.minimum(ksd, samples, start))

    natural, delta = in_natural_parameters(ksd), xp.zeros_like(start) + setting.zero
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
    setting = _Pure(x, as_distribution(model), noise)
    model, x, start = setting.model, setting.x[None, ...], setting.start
    options = setting.with_kernel(kernel, setting.x)
    if noise is None and has_kernel_mean(
        model, model.coordinates.to_params(start), x, options["kernel"]
    ):
        mmd: Any = ExactMmd(**options)
    elif model.simulate is None:
        raise ValueError(f"minimum_mmd needs simulate and noise, which {model.name} lacks.")
    else:
        noise = convert(model.default_noise(x.shape[1]) if noise is None else noise, x)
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
    setting = _Pure(x, as_distribution(model))
    model, samples = setting.model, Samples(setting.x[None, ...])
    likelihood = Likelihood(**setting.options)
    if is_batched(model.estimate):
        return setting.answer(model.coordinates.to_theta(model.estimate(samples.x)))
    if model.estimate is not None:
        return model.tree.reported(leaves_of(model.estimate(x)) | model.held, setting.like)
    if not model.normalized:
        raise ValueError(
            f"maximum_likelihood needs a normalised density, which {model.name} lacks. Give the "
            "Model normalized=True or an estimate function, or use minimum_ksd."
        )
    return setting.answer(setting.minimum(likelihood, samples, setting.start, 1e-14))


class _Pure:
    """One data set and a prepared model, on the way to an objective and back."""

    def __init__(self, x: Array, family: Model, noise: Array | None = None) -> None:
        points, traits = as_points(x), Traits(family)
        if traits.dimension not in (None, points.shape[-1]) or points.ndim > 2:
            raise ValueError(
                f"x has shape {tuple(points.shape)}, which is not one data set for {family!r}. For "
                "several data sets, use vmap or a loop."
            )
        self.like = empty_like(points)
        to_numpy = traits.needs_host and not is_traced(points)
        self.x = to_host(points).astype(float) if to_numpy else like(points, widest(points))
        self.model = Assumed(np.ndim(x) == 1, noise).prepare(family, self.x)
        # Torch keeps the graph of derivatives in θ only if θ is on one, so tie it to the data.
        self.zero = namespace(self.x).sum(self.x[:0, :])
        self.start = like(self.model.start, self.x) + self.zero
        self.options: dict[str, Any] = {"model": self.model, "tangents": first_tangents(self.model)}

    def with_kernel(self, kernel: Any, points: Array) -> dict[str, Any]:
        kernel = as_kernel(kernel)
        if needs_data(kernel):
            kernel = with_default_scale(kernel, median_heuristic(points))
        shift = middle_row(points, kernel)
        return self.options | {"kernel": kernel, "like": self.like, "shift": shift}

    def minimum(
        self, objective: Objective, samples: Samples, theta: Array, tolerance: float = 1e-11
    ) -> Array:
        if not theta.shape[1]:
            return theta
        options = MOST_STEPS, tolerance + epsilon(self.like)
        if backend_of(theta).differentiates or self.model.coordinates.origin is not None:
            return objective.minimum(samples, theta, *options).theta
        # Differences need widths that suit a user's parameters, as they do in the tests.
        device, extent = self.model.device, extent_of(to_host(self.x))
        with np.errstate(all="ignore"):
            for attempt in range(_TUNINGS):
                if not np.isfinite(at := to_host(theta).astype(float)).all():
                    break
                before, objective = objective, tuned(device, objective, samples, at, extent)
                if attempt and not differ(device, before, objective):
                    break
                theta = objective.minimum(samples, theta, *options).theta
        return theta

    def answer(self, theta: Array) -> Params:
        return self.model.tree.reported(self.model.reported(theta[0, :]), self.like)
