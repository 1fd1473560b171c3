"""Test an unnormalised density in two dimensions, written in JAX. It needs no sampler.

Needs, in a clone: pip install ".[jax]"
"""

import jax.numpy as jnp

import cgof


def log_ring(params, x):
    distance = jnp.linalg.norm(x, axis=-1)
    return -(((distance - params["radius"]) / params["width"]) ** 2) / 2


def log_square(params, x):
    """A ring with corners."""
    distance = jnp.sum(x**8, axis=-1) ** 0.125
    return -(((distance - params["radius"]) / params["width"]) ** 2) / 2


def family(name, log_density):
    return cgof.Model(
        init={"radius": 1.0, "width": 1.0},
        bounds={"radius": (0, None), "width": (0, None)},
        log_density=log_density,
        name=name,
    )


ring, square = family("Ring", log_ring), family("Square", log_square)
# Markov chains draw the data here, and the replicates in the test.
data = ring.sample({"radius": 3.0, "width": 0.5}, rng=0, n=300, start=jnp.array([[3.0, 0.0]]))
print("The data is from a ring of radius 3 and width 0.5.")

for model in ring, square:
    result = cgof.composite_test(data, model, n_resamples=99, rng=1)
    print(f"\n{result}")
