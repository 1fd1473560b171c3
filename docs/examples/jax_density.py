"""Test an unnormalised density in two dimensions, written in JAX and sampled by BlackJAX.

Needs: pip install "cgof[jax]" blackjax
"""

import blackjax
import jax
import jax.numpy as jnp

import cgof


def log_ring(params, x):
    distance = jnp.linalg.norm(x, axis=-1)
    return -(((distance - params["radius"]) / params["width"]) ** 2) / 2


def log_square(params, x):
    """A ring with corners."""
    distance = jnp.sum(x**8, axis=-1) ** 0.125
    return -(((distance - params["radius"]) / params["width"]) ** 2) / 2


def sampler(log_density):
    """Return `sample(params, rng, n)`. Each draw ends its own chain, so they are independent."""

    def chain(params, key):
        start, steps = jax.random.split(key)
        mala = blackjax.mala(lambda x: log_density(params, x), step_size=params["width"] ** 2 / 2)
        state = mala.init(params["radius"] * jax.random.normal(start, (2,)))
        state, _ = jax.lax.scan(
            lambda state, key: (mala.step(key, state)[0], None), state, jax.random.split(steps, 200)
        )
        return state.position

    chains = jax.jit(jax.vmap(chain, in_axes=(None, 0)))

    def sample(params, rng, n):
        # The key comes from `rng`, so that the test's seed decides every draw.
        return chains(params, jax.random.split(jax.random.key(rng.integers(2**31)), n))

    return sample


def family(name, log_density, sample=None):
    return cgof.Model(
        init={"radius": 1.0, "width": 1.0},
        bounds={"radius": (0, None), "width": (0, None)},
        log_density=log_density,
        sample=sample,
        name=name,
    )


ring, square = family("Ring", log_ring, sampler(log_ring)), family("Square", log_square)
data = jnp.asarray(ring.sample({"radius": 3.0, "width": 1.0}, rng=0, n=300))
print("The data is from a ring of radius 3 and width 1.")

# The parametric bootstrap draws from the fitted model. The corrected one needs only the density.
kernel = cgof.kernels.IMQ(1.0)
print(f"\n{cgof.ksd_test(data, ring, kernel=kernel, n_resamples=39, rng=1)}")
print(f"\n{cgof.ksd_test(data, square, kernel=kernel, bootstrap='corrected', rng=1)}")
