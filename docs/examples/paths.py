"""Test a simulator of paths: each row is a population, counted in 20 successive years."""

import numpy as np

import cgof


def gompertz(name, shocks):
    def sample(params, rng, n):
        log_size, counts = np.full(n, 3.0), []
        for _ in range(20):
            pull = params["pull"] * (params["level"] - log_size)
            log_size = log_size + pull + params["noise"] * shocks(rng, n)
            counts.append(rng.poisson(np.exp(log_size)))
        return np.stack(counts, axis=1)

    return cgof.Model(
        init={"pull": 0.5, "level": 4.0, "noise": 0.5},
        bounds={"pull": (0, 1), "level": (0, 8), "noise": (0, 1)},
        sample=sample,
        discrete=True,
        name=name,
    )


crashes = gompertz("RareCrashes", lambda rng, n: 1 - rng.exponential(size=n))
gentle = gompertz("NormalShocks", lambda rng, n: rng.normal(size=n))
data = crashes.sample({"pull": 0.3, "level": 5.0, "noise": 0.2}, rng=0, n=150)
print("The data has rare crashes, with pull = 0.3, level = 5 and noise = 0.2.")

for model in crashes, gentle:
    result = cgof.composite_test(data, model, n_resamples=199, rng=1)
    print(f"\n{result}")
