"""Each kernel written out plainly, and the discrepancies that follow from a definition."""

import array_api_compat
import numpy as np

from cgof import kernels
from cgof._arrays.backend import to_host


def host(array):
    return to_host(array).astype(float)


def run(function, *arrays):
    """Call a function; in JAX compile it whole, which is far quicker than step by step."""
    if array_api_compat.is_jax_array(arrays[0]):
        import jax

        function = jax.jit(function)
    return function(*arrays)


def squared(x, y):
    return array_api_compat.array_namespace(x).sum((x - y) ** 2, axis=-1)


def gaussian(lengthscale):
    return lambda x, y: np.e ** (-squared(x, y) / (2 * lengthscale**2))


def imq(lengthscale):
    return lambda x, y: (1 + squared(x, y) / (2 * lengthscale**2)) ** -0.5


def matern(lengthscale, nu):
    def kernel(x, y):
        t = (2 * nu * squared(x, y)) ** 0.5 / lengthscale
        factors = {0.5: 1, 1.5: 1 + t, 2.5: 1 + t + t**2 / 3, 3.5: 1 + t + 0.4 * t**2 + t**3 / 15}
        return factors[nu] * np.e**-t

    return kernel


def tilted(kernel, a=1.0, b=0.5):
    return lambda x, y: (
        kernel(x, y) / ((1 + a**2 * squared(x, 0)) * (1 + a**2 * squared(y, 0))) ** b
    )


def average(*parts):
    return lambda x, y: sum(part(x, y) for part in parts) / len(parts)


def cauchy(x, y):
    return 1 / (1 + squared(x, y) / 4)


SMOOTH = {
    "gaussian": (kernels.Gaussian(1.5), gaussian(1.5)),
    "imq": (kernels.IMQ(0.8), imq(0.8)),
    "matern 1.5": (kernels.Matern(1.5, nu=1.5), matern(1.5, 1.5)),
    "matern 2.5": (kernels.Matern(2.0), matern(2.0, 2.5)),
    "matern 3.5": (kernels.Matern(1.2, nu=3.5), matern(1.2, 3.5)),
    "average": (
        kernels.Average(kernels.IMQ(0.6), kernels.Gaussian(2.0)),
        average(imq(0.6), gaussian(2.0)),
    ),
    "tilted": (kernels.Tilted(kernels.Gaussian(1.5), 0.7, 0.8), tilted(gaussian(1.5), 0.7, 0.8)),
    "nested": (
        kernels.Tilted(kernels.Average(kernels.Tilted(kernels.IMQ(1.0)), kernels.Matern(2.0)), 0.5),
        tilted(average(tilted(imq(1.0)), matern(2.0, 2.5)), 0.5),
    ),
}
DIFFERENTIABLE = SMOOTH | {
    "function": (cauchy, cauchy),
    "nested function": (
        kernels.Average(kernels.Tilted(cauchy), kernels.IMQ(1.0)),
        average(tilted(cauchy), imq(1.0)),
    ),
}
ALL = DIFFERENTIABLE | {
    "matern 0.5": (kernels.Matern(1.5, nu=0.5), matern(1.5, 0.5)),
    "energy": (kernels.Energy(), lambda x, y: -(squared(x, y) ** 0.5)),
}


def matrix(definition, x, y):
    return np.stack([definition(point, y) for point in x])


def mmd(definition, x, y):
    means = [matrix(definition, a, b).mean() for a, b in ((x, x), (x, y), (y, y))]
    return means[0] - 2 * means[1] + means[2]


def stein_matrix(definition, x, scores, step=1e-4):
    """Apply the Stein operator to both arguments, by central differences."""
    total = matrix(definition, x, x) * (scores @ scores.T)
    for shift, score in zip(step * np.eye(x.shape[1]), scores.T, strict=True):
        (up, x_up), (y_up, down) = [
            [matrix(definition, x + i * shift, x + j * shift) for j in (1, -1)] for i in (1, -1)
        ]
        total += (up + x_up - y_up - down) / (4 * step) * score
        total += (up - x_up + y_up - down) / (4 * step) * score[:, None]
        total += (up - x_up - y_up + down) / (4 * step**2)
    return total


def stein_field(definition, x, scores, points, step=1e-5):
    """Return mean_i s(x_i) k(x_i, t) + ∇ k(x_i, t) at each point t."""
    slopes = [
        (matrix(definition, x + shift, points) - matrix(definition, x - shift, points)).mean(axis=0)
        for shift in step * np.eye(x.shape[1])
    ]
    return matrix(definition, x, points).T @ scores / len(x) + np.stack(slopes, 1) / (2 * step)


def differences(function, point, step=1e-5):
    """Return the derivatives of a function along each element of `point`, on the first axes."""
    shifts = step * np.eye(point.size).reshape(-1, *point.shape)
    slopes = np.array([function(point + shift) - function(point - shift) for shift in shifts])
    return slopes.reshape(point.shape + slopes.shape[1:]) / (2 * step)
