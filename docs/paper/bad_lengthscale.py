"""The level of the KSD test, and its estimate of the scale, from tiny lengthscales to huge."""

import numpy as np
from matplotlib.figure import Figure
from shared import BLUE, ORANGE, Rates, Size, Verdict, generators, legend, panels, tally

import cgof
from cgof.kernels import Gaussian, median_heuristic

N, LOC, SCALE = 100, 0.4, 1.4
MODELS = {"composite": cgof.models.Normal(), "parameters known": cgof.models.Normal(LOC, SCALE)}
LOOKS = {
    "composite": {"color": BLUE, "marker": "o"},
    "parameters known": {"color": ORANGE, "marker": "s", "linestyle": "--"},
}
Results = tuple[Rates, np.ndarray, float]


def measure(size: Size) -> Results:
    lengthscales = size.grid(0.01, 0.03, 0.1, 0.3, 1, 3, 10, 100)
    runs = {label: [[] for _ in lengthscales] for label in MODELS}
    medians, scales = [], [[] for _ in lengthscales]
    for index, lengthscale in enumerate(lengthscales):
        for rng in generators(f"lengthscale {lengthscale}", size.repeats(paper=2000)):
            data = rng.normal(LOC, SCALE, N)
            medians.append(median_heuristic(data))
            for label, model in MODELS.items():
                test = size.test(cgof.ksd_test, model, kernel=Gaussian(lengthscale))
                result = test(data, rng)
                runs[label][index].append(Verdict.of(result))
                if label == "composite":
                    scales[index].append(result.params["scale"])
    rates = tally("normal data", "lengthscale", lengthscales, runs)
    return rates, np.array(scales), np.mean(medians)


def show(results: Results) -> Figure:
    rates, scales, median = results
    low, middle, high = np.quantile(scales, [0.05, 0.5, 0.95], axis=1)
    rates.print()
    for label, values in [("scale, 5%", low), ("scale, median", middle), ("scale, 95%", high)]:
        print(f"{label:>28}", *(f"{value:6.2f}" for value in values))
    print(f"The median heuristic gives {median:.2f} on average.")

    figure, (left, right) = panels(1, 2, sharex=True)
    figure.set_figwidth(7.5)
    rates.plot(left, LOOKS, log=True)
    left.set(title="level", ylabel="share rejected", ylim=(0, 0.2))
    right.errorbar(rates.x, middle, [middle - low, high - middle], color=BLUE, fmt="o", capsize=2)
    right.axhline(SCALE, color="grey", linewidth=0.8, linestyle=":")
    right.set(title="fitted scale: median, 5% and 95%", xlabel="lengthscale", ylim=(0, None))
    for axes in (left, right):
        axes.axvline(median, color="black", linewidth=0.8, label="median heuristic")
    legend(figure)
    return figure
