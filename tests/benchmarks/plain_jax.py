"""The parametric KSD test of a Normal, written the plain way: autodiff, and `vmap` over all."""

from functools import partial

import jax
import jax.numpy as jnp

jax.config.update("jax_enable_x64", True)


def ksd_squared(eta, x, lengthscale):
    def kernel(a, b):
        return jnp.exp(-((a - b) ** 2) / (2 * lengthscale**2))

    score = jax.grad(lambda a: eta[0] * a + eta[1] * a**2)

    def stein(a, b):
        return (
            score(a) * score(b) * kernel(a, b)
            + score(a) * jax.grad(kernel, 1)(a, b)
            + score(b) * jax.grad(kernel, 0)(a, b)
            + jax.grad(jax.grad(kernel, 0), 1)(a, b)
        )

    return jax.vmap(lambda a: jax.vmap(lambda b: stein(a, b))(x))(x).mean()


def fit(x, lengthscale):
    """The KSD is quadratic in the natural parameters, so one Newton step finds its minimum."""
    at_zero = (jnp.zeros(2), x, lengthscale)
    eta = -jnp.linalg.solve(jax.hessian(ksd_squared)(*at_zero), jax.grad(ksd_squared)(*at_zero))
    return eta, ksd_squared(eta, x, lengthscale)


@partial(jax.jit, static_argnums=2)
def ksd_test(x, seed, n_resamples):
    lengthscale = jnp.sqrt(jnp.median((x[:, None] - x) ** 2) / 2)
    eta, statistic = fit(x, lengthscale)
    variance = -0.5 / eta[1]
    noise = jax.random.normal(jax.random.key(seed), (n_resamples, len(x)))
    samples = eta[0] * variance + jnp.sqrt(variance) * noise
    replicates = jax.vmap(lambda sample: fit(sample, lengthscale)[1])(samples)
    return (1 + jnp.sum(replicates >= statistic)) / (1 + n_resamples)
