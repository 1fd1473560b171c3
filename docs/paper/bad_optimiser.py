"""A fit that stops too early blurs the statistic, until no threshold tells right from wrong."""

import numpy as np
from matplotlib.figure import Figure
from shared import ALPHA, BLUE, ORANGE, Size, generators, legend, panels

import cgof

N, LOC = 400, 0.5
SCALES = {"true model: sd 1": 1.0, "false model: sd 1.5": 1.5}
ESTIMATORS = {
    "run to convergence": cgof.MinimumDistance(),
    "stopped after 3 steps": cgof.MinimumDistance(optimizer="Nelder-Mead", steps=3),
}
Results = dict[str, dict[str, np.ndarray]]


def badly_started(rng: np.random.Generator) -> cgof.Model:
    """Return Normal(loc, 1) with a random start. The built-in family would start at the data."""
    return cgof.Model(
        init={"loc": rng.normal()},
        simulate=lambda params, noise: params["loc"] + noise,
        noise=lambda rng, n: rng.normal(size=n),
    )


def measure(size: Size) -> Results:
    kernel = cgof.kernels.Gaussian(1.0)

    def fit(rng: np.random.Generator, scale: float, estimator: cgof.MinimumDistance) -> list[float]:
        data, model = rng.normal(LOC, scale, N), badly_started(rng)
        found = cgof.fit(data, model, kernel=kernel, estimator=estimator, rng=rng)
        return [N * found.discrepancy, found.params["loc"], found.converged]

    repeats = size.repeats(paper=500)
    return {
        title: {
            label: np.array([fit(rng, scale, estimator) for rng in generators(label, repeats)]).T
            for label, scale in SCALES.items()
        }
        for title, estimator in ESTIMATORS.items()
    }


def show(results: Results) -> Figure:
    figure, grid = panels(2, 2, sharex="col")
    figure.set_size_inches(7, 4.6)
    for (left, right), (title, cases) in zip(grid, results.items(), strict=True):
        (null, _, _), _ = cases.values()
        threshold = np.quantile(null, 1 - ALPHA)
        print(f"\nFit {title}: the true model's 95% point is {threshold:.1f}")
        for (label, runs), colour in zip(cases.items(), (BLUE, ORANGE), strict=True):
            statistics, locations, converged = runs
            print(
                f"{label:>20}: {np.mean(statistics > threshold):.3f} above it; sd of the "
                f"estimate {locations.std():.2f}; {1 - converged.mean():.2f} flagged as unconverged"
            )
            left.hist(statistics, np.geomspace(0.01, 500, 55), color=colour, alpha=0.6, label=label)
            right.hist(locations, np.linspace(-3, 4, 71), color=colour, alpha=0.6)
        left.axvline(threshold, color="black", linewidth=0.8, label="best threshold at level 0.05")
        left.set(xscale="log", title=f"statistic, fit {title}", ylabel="runs")
        right.set(title=f"estimate, fit {title}")
    left.set_xlabel("n MMD²")
    right.set_xlabel(f"fitted mean (the truth is {LOC})")
    legend(figure)
    return figure
