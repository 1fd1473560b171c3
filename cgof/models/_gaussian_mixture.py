"""Mixtures of Gaussians, in any dimension."""

from functools import reduce
from typing import Any

import numpy as np

from cgof._arrays import Array, HostArray, Params, namespace
from cgof.models import _arguments as arguments
from cgof.models import _em as em
from cgof.models._batches import cholesky, multiply, quietly, whole_rows
from cgof.models._built_in import BuiltIn, BuiltInFamily, positive_integer
from cgof.models._family import KernelMean, Requirements
from cgof.models._frame import Frame, normal_log_density
from cgof.models._gaussians import Bell, Gaussians, Moves, gaussian_kernel_mean


class _BoundGaussianMixture(BuiltInFamily):
    """`theta` is the log weights over the last one, then each component in a frame of its own."""

    smooth = False
    secant_step = 0.25
    model: "GaussianMixture"

    def __init__(self, *arguments: Any) -> None:
        super().__init__(*arguments)
        self.unseen_by_scores[: self.k - 1] = True

    def _prepare(self, x: HostArray) -> HostArray:
        self.k = self.model.n_components
        _, means, roots = em.fit(em.thinned(x), self.k)
        self.frames = [Frame(mean, root) for mean, root in zip(means[0], roots[0], strict=True)]
        width = len(self.frames[0].capped)
        self.blocks = [
            slice(self.k - 1 + i * width, self.k - 1 + (i + 1) * width) for i in range(self.k)
        ]
        return np.concat([np.ones(self.k - 1, dtype=bool), *(f.capped for f in self.frames)])

    def _log_weights(self, theta: HostArray) -> HostArray:
        logits = np.pad(theta[:, : self.k - 1], ((0, 0), (0, 1)))
        return np.asarray(logits - np.logaddexp.reduce(logits, axis=1, keepdims=True))

    def _components(self, theta: HostArray, moving: bool = False) -> list[Gaussians]:
        if moving:
            self.check_memory(3 * self.k * self.dimension)
        log_weights, components = self._log_weights(theta), []
        for index, (frame, block) in enumerate(zip(self.frames, self.blocks, strict=True)):
            mean, root, moves, _ = frame.gaussians(theta[:, block], moving)
            if moves is not None:
                vectors = np.zeros((3, *theta.shape, self.dimension))
                vectors[:, :, block] = np.broadcast_arrays(moves.shift, moves.left, moves.right)
                growth = np.zeros((*theta.shape, 1))
                own = np.arange(self.k - 1) == index
                growth[:, : self.k - 1, 0] = own - np.exp(log_weights[:, :-1])
                moves = Moves(vectors[0], vectors[1], vectors[2], growth)
            components.append(Gaussians(mean, root, moves, log_weights[:, index, None, None]))
        return components

    @quietly
    def params(self, theta: HostArray) -> Params:
        parts = self._components(theta[None])
        means = np.concat([part.mean for part in parts])
        order = np.argsort(means[:, 0], kind="stable")
        return {
            "weights": np.exp(self._log_weights(theta[None])[0, order]),
            "means": means[order],
            "covs": np.concat([part.cov for part in parts])[order],
        }

    def _pack(self, log_weights: HostArray, means: HostArray, roots: HostArray) -> HostArray:
        blocks = [frame.to_theta(means[:, i], roots[:, i]) for i, frame in enumerate(self.frames)]
        return whole_rows(np.concat([log_weights[:, :-1] - log_weights[:, -1:], *blocks], axis=1))

    @quietly
    def from_params(self, params: Params) -> HostArray:
        weights = params["weights"]
        valid = (weights >= 0) & (abs(weights.sum(axis=1, keepdims=True) - 1) < 1e-5)
        log_weights = np.log(np.where(valid, np.maximum(weights, 1e-12), np.nan))
        return self._pack(log_weights, params["means"], cholesky(params["covs"]))

    @quietly
    def estimate(self, x: HostArray, near: HostArray | None = None) -> HostArray:
        # EM finds local maxima, so a start at `near` would be another estimator than the data's.
        return self._pack(*em.fit(x, self.k))

    def start(self, x: HostArray) -> HostArray:
        return self.estimate(x)

    def _posterior(
        self, parts: list[Gaussians], z: HostArray
    ) -> tuple[list[Bell], HostArray, HostArray]:
        """Return the components at `z`, their shares of each point, and minus the scores."""
        bells = [Bell(part.root, z.mT - part.mean[..., None]) for part in parts]
        logs = np.array([b.log_height + p.log_weight for b, p in zip(bells, parts, strict=True)])
        shares = np.exp(logs - logs.max(axis=0))
        shares /= shares.sum(axis=0)
        return bells, shares, np.sum(shares * [bell.pull for bell in bells], axis=0)

    @quietly
    def scores(self, theta: HostArray, z: HostArray) -> HostArray:
        return -self._posterior(self._components(theta), z)[2].mT

    @quietly
    def score_tangents(self, theta: HostArray, z: HostArray) -> tuple[HostArray, HostArray]:
        self.check_memory(z[0].size)
        parts = self._components(theta, moving=True)
        bells, shares, mean_pull = self._posterior(parts, z)
        tangents = np.zeros((len(mean_pull), self.size, *z.shape[1:]))
        for part, bell, share in zip(parts, bells, shares, strict=True):
            assert part.moves is not None
            precision, pull = bell.precision, bell.pull
            # A component's own score changes, and so does its share of each point.
            change = part.moves.score_slopes(precision, pull)
            gain = part.moves.log_slopes(precision, pull)
            change += gain[..., None] * (mean_pull - pull).mT[:, None]
            tangents += share[..., None] * change
        return -mean_pull.mT, tangents

    def noise(self, rng: np.random.Generator, count: int, m: int) -> HostArray:
        return _noise(rng, count, m, self.dimension)

    @quietly
    def simulate(self, theta: HostArray, noise: HostArray) -> HostArray:
        return _simulate(self._components(theta), noise)

    def kernel_mean(self, kernel: Any) -> KernelMean | None:
        return gaussian_kernel_mean(self._components, kernel)

    def sample(self, theta: HostArray, rng: np.random.Generator, count: int, n: int) -> HostArray:
        draws = self.simulate(theta[None], self.noise(rng, 1, count * n))
        return draws.reshape(count, n, self.dimension)


def _noise(rng: np.random.Generator, count: int, m: int, d: int) -> HostArray:
    """Draw a uniform that picks the component, and d normals."""
    return np.concat([rng.random((count, m, 1)), rng.standard_normal((count, m, d))], axis=-1)


def _simulate(parts: list[Gaussians], noise: HostArray) -> HostArray:
    y: Any = np.nan
    below: Any = 0.0
    for part in parts:
        draws = part.mean[:, None] + multiply(noise[..., 1:], part.root.mT)
        y = np.where(noise[..., :1] >= below, draws, y)
        below = below + np.exp(part.log_weight)
    return np.where(np.isnan(below), np.nan, y)


class GaussianMixture(BuiltIn):
    """Mixtures of k normal distributions, in as many dimensions d as the data has columns.

    The parameters are ``"weights"`` of shape ``(k,)``, ``"means"`` ``(k, d)`` and ``"covs"``
    ``(k, d, d)``, also when d is 1. Components are in the order of their means' first column.

    Parameters
    ----------
    n_components : int
        The number of components, k.

    Notes
    -----
    The family's own estimator is EM from a few starts that the data determine, with a small
    penalty that keeps a component from collapsing on a few points. Scores say almost nothing of
    the weights of separate modes, so a KSD fit keeps the weights that EM finds.
    """

    _bound = _BoundGaussianMixture

    def __init__(self, n_components: int) -> None:
        self.n_components = positive_integer(n_components, "n_components")
        super().__init__(
            dict.fromkeys(["weights", "means", "covs"]),
            {"weights": "simplex", "covs": "positive_definite"},
        )

    def __repr__(self) -> str:
        return f"{self.name}(n_components={self.n_components})"

    def _shaped(self, params: Params, label: str) -> Params:
        if not params:
            return params
        k = self.n_components
        d = params["means"].shape[-1] if params["means"].ndim > 1 else 1
        # In one dimension, plain lists of means and variances are unambiguous.
        params = params | {
            name: params[name].reshape(shape)
            for name, shape in {"means": (k, 1), "covs": (k, 1, 1)}.items()
            if d == 1 and params[name].shape == (k,)
        }
        return arguments.matching(
            params, {"weights": (k,), "means": (k, d), "covs": (k, d, d)}, label
        )

    def _dimension(self, params: Params) -> int | None:
        return int(params["means"].shape[1]) if params else None

    def _requirements(self, d: int) -> Requirements:
        size = self.n_components * (d + 1) * (d + 2) // 2 - 1
        return Requirements(min_rows=self.n_components * (d + 1) + 1, full_rank=True, size=size)

    def _log_density(self, params: Params, x: Array) -> Array:
        xp, means, covs = namespace(x), params["means"], params["covs"]
        log_weights = xp.log(params["weights"])
        terms = [
            log_weights[i] + normal_log_density(means[i, ...], covs[i, ...], x)
            for i in range(self.n_components)
        ]
        return reduce(xp.logaddexp, terms)

    def _generate(self, params: Params, rng: np.random.Generator, n: int) -> HostArray:
        members = zip(
            np.log(params["weights"]), params["means"], cholesky(params["covs"]), strict=True
        )
        parts = [Gaussians(mean[None], root[None], None, log) for log, mean, root in members]
        return _simulate(parts, _noise(rng, 1, n, params["means"].shape[1]))
