"""The CPU time of each bootstrap, as a multiple of the wild one's."""

import time
from functools import partial

import numpy as np
from matplotlib.figure import Figure
from shared import STYLES, Size, generators, panels

import cgof

WARM_UP = 3
Results = dict[int, dict[str, np.ndarray]]


def measure(size: Size) -> Results:
    options = {"model": cgof.models.Normal(), "n_resamples": size.pick(19, 300, 300)}
    ksd_test = partial(cgof.ksd_test, kernel=cgof.kernels.Gaussian(1.0), **options)
    tests = {
        name: partial(ksd_test, bootstrap=name) for name in ("wild", "corrected", "parametric")
    }
    tests["composite_test"] = partial(cgof.composite_test, **options)
    results = {}
    for n, repeats in [(100, size.repeats(100, 2000)), (400, size.repeats(10, 200))]:
        seconds = {label: [] for label in tests}
        # The tests take turns, so that a busy spell slows them all.
        for rng in generators("timing", WARM_UP + repeats):
            data = rng.normal(size=n)
            for label, test in tests.items():
                start = time.process_time()
                test(data, rng=rng)
                seconds[label].append(time.process_time() - start)
        results[n] = {label: np.array(values[WARM_UP:]) for label, values in seconds.items()}
    return results


def show(results: Results) -> Figure:
    figure, row = panels(1, 2, sharey=True)
    figure.set_size_inches(7, 2.3)
    for axes, (n, seconds) in zip(row, results.items(), strict=True):
        print(f"\nn = {n}: mean CPU time")
        unit = seconds["wild"].mean()
        for label, values in seconds.items():
            ratio, error = values.mean() / unit, 1.96 * values.std() / unit / len(values) ** 0.5
            print(f"{label:>16}: {1e3 * values.mean():7.1f} ms, {ratio:5.1f} times the wild")
            bars = axes.barh(label, ratio, xerr=error, color=STYLES[label]["color"], ecolor="grey")
            axes.bar_label(bars, fmt="%.1f", padding=3)
        axes.set(title=f"n = {n}", xlabel="CPU time over that of the wild test", xmargin=0.15)
    row[0].invert_yaxis()
    return figure
