"""The null distribution of the MMD statistic, beside what the bootstraps make of one data set."""

from functools import partial

import numpy as np
from matplotlib.figure import Figure
from shared import ALPHA, STYLES, Size, generators, legend, panels

import cgof

Results = dict[str, dict[str, np.ndarray]]


def measure(size: Size) -> Results:
    n, count = size.pick((200, 19), (1000, 1000), (1000, 1000))
    kernel, model = cgof.kernels.Gaussian(1.0), cgof.models.Normal()
    results = {}
    for title, n_simulations, bootstraps in [
        ("against n simulations, as in the paper", 8 * n, ["wild"]),
        ("against the exact kernel mean", None, ["wild", "corrected"]),
    ]:
        bind = partial(size.test, cgof.mmd_test, model, kernel=kernel, n_simulations=n_simulations)
        statistics = []
        for rng in generators(title, size.repeats(1000, 1000)):
            data = rng.normal(0.3, 1.0, n)
            statistics.append(bind("wild", n_resamples=19)(data, rng).statistic)
        results[title] = {"statistic": np.array(statistics)} | {
            bootstrap: bind(bootstrap, n_resamples=count)(data, rng).null_distribution
            for bootstrap in bootstraps
        }
    return results


def show(results: Results) -> Figure:
    figure, row = panels(1, 2)
    for axes, (title, samples) in zip(row, results.items(), strict=True):
        print(f"\nMMD {title}")
        bins = np.linspace(0, np.quantile(samples["wild"], 0.99), 45)
        for label, values in samples.items():
            threshold = np.quantile(values, 1 - ALPHA)
            level = np.mean(samples["statistic"] > threshold)
            print(f"{label:>12}: 95% point {threshold:.2f}, exceeded by {level:.3f} of statistics")
            is_truth = label == "statistic"
            colour = "grey" if is_truth else STYLES[label]["color"]
            heights = np.histogram(values, bins)[0] / len(values) / bins[1]
            look = {"fill": True, "alpha": 0.4} if is_truth else {"linewidth": 1.3}
            axes.stairs(heights, bins, color=colour, label=label, **look)
            axes.axvline(threshold, color=colour, linestyle="-" if is_truth else "--", linewidth=1)
        axes.set(title=title, xlabel="n MMD², with lines at the 95% points")
    row[0].set_ylabel("density")
    legend(figure)
    return figure
