"""The toggle switch through time, and the observations that it ends in."""

import numpy as np
from matplotlib.figure import Figure
from shared import BLUE, Size, panels

import cgof

Results = tuple[np.ndarray, np.ndarray]


def measure(size: Size) -> Results:
    model = cgof.models.ToggleSwitch(steps=300)
    u, _ = model.trajectories(model.init, rng=0, n=50)
    return u, model.sample(model.init, rng=1, n=size.pick(200, 20_000, 20_000))


def show(results: Results) -> Figure:
    u, y = results
    print(f"{len(y)} observations: mean {y.mean():.0f}, sd {y.std():.0f}")
    print("quantiles at .1, .25, .5, .75, .9:", np.quantile(y, [0.1, 0.25, 0.5, 0.75, 0.9]).round())
    print(f"share in the upper mode: {np.mean(y > 700):.2f}")

    figure, (left, right) = panels(1, 2)
    figure.set_size_inches(7, 2.9)
    left.plot(u.T, color=BLUE, linewidth=0.6, alpha=0.5)
    left.set(title=f"{len(u)} cells", xlabel="step t", ylabel="level of gene u")
    right.hist(y, 80, density=True, color=BLUE)
    right.set(title="observations after 300 steps", xlabel="y", ylabel="density")
    return figure
