"""Spread the parametric bootstrap of a costly simulator over a Dask cluster.

The cluster here is two processes on this computer. For a real one, give `Client` its scheduler's
address, and install cgof on the workers. The p-value does not depend on the workers.

Needs: pip install "dask[distributed]"
"""

import numpy as np
from dask.distributed import Client, LocalCluster

import cgof

STEPS = 100


def particle(name, force):
    """Return the family of the places where a particle, pushed about at random, ends up."""

    def simulate(params, kicks):
        position, dt = np.zeros(len(kicks)), 4 / STEPS
        for kick in kicks.T:
            position = position + force(position) * dt + params["heat"] * np.sqrt(dt) * kick
        return position

    return cgof.Model(
        init={"heat": 1.0},
        bounds={"heat": (0, None)},
        simulate=simulate,
        noise=lambda rng, n: rng.standard_normal((n, STEPS)),
        name=name,
    )


def main():
    two_wells = particle("TwoWells", lambda x: 2 * np.tanh(2 * x) - x)
    one_well = particle("OneWell", lambda x: -x)
    data = two_wells.sample({"heat": 0.5}, rng=0, n=100)
    print("The data is from two wells, with a heat of 0.5.")

    local = {"host": "127.0.0.1", "dashboard_address": None}
    with (
        LocalCluster(n_workers=2, threads_per_worker=1, **local) as cluster,
        Client(cluster) as client,
    ):
        for model in two_wells, one_well:
            result = cgof.mmd_test(data, model, n_resamples=39, rng=0, workers=client)
            print(f"\n{result}")
    return result


# Each local worker imports this file, and must not start a cluster of its own.
if __name__ == "__main__":
    result = main()
