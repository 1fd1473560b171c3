"""Test the g-and-k distribution, which is easy to simulate and has no density in closed form."""

import numpy as np

import cgof


def simulate(params, z):
    """Turn normal noise into draws: a is the median, b the scale, g the skew and k the tails."""
    skew = 1 + 0.8 * np.tanh(params["g"] * z / 2)
    return params["a"] + params["b"] * skew * (1 + z**2) ** params["k"] * z


def family(name, **fixed):
    return cgof.Model(
        init=lambda data: {"a": np.median(data), "b": np.std(data) / 2, "g": 0.0, "k": 0.2},
        bounds={"b": (0, None), "k": (0, None)},
        simulate=simulate,
        noise=lambda rng, n: rng.standard_normal(n),
        fixed=fixed,
        name=name,
    )


full, symmetric = family("GAndK"), family("SymmetricGAndK", g=0.0)
data = full.sample({"a": 3.0, "b": 1.0, "g": 2.0, "k": 0.5}, rng=0, n=200)
print("The data is from a = 3, b = 1, g = 2, k = 0.5.")

for model in full, symmetric:
    result = cgof.mmd_test(data, model, bootstrap="corrected", rng=1)
    print(f"\n{result}")
