"""Whether a toggle switch of few steps can pass for one of 300."""

import numpy as np
from matplotlib.figure import Figure
from shared import Rates, Size, Verdict, generators, legend, panels, tally

import cgof
from cgof.kernels import Average, Gaussian

KERNEL = Average(*map(Gaussian, (20, 40, 80, 100, 130, 200, 400, 800, 1000)))
PAPER_SEARCH = {"starts": 500, "keep": 15}


def observe(size: Size, rng: np.random.Generator) -> np.ndarray:
    truth = cgof.models.ToggleSwitch(steps=300)
    return truth.sample(truth.init, rng, n=size.pick(40, 400, 400))


def run_test(
    size: Size,
    data: np.ndarray,
    steps: int,
    bootstrap: str,
    rng: np.random.Generator,
    **search: int,
) -> cgof.Result:
    """Test a model of `steps` steps. Below the paper's size, the fit is kept short."""
    short = size.pick({"starts": 2, "keep": 1, "steps": 3}, {"steps": 50} | search, {})
    thrift = size.pick({}, {"n_simulations": 800, "rank": 64}, {})
    return cgof.mmd_test(
        data,
        cgof.models.ToggleSwitch(steps),
        kernel=KERNEL,
        bootstrap=bootstrap,
        estimator=cgof.MinimumDistance(**short or PAPER_SEARCH),
        n_resamples=200 if bootstrap == "parametric" else 999,
        rng=rng,
        **thrift,
    )


def measure(size: Size) -> Rates:
    all_steps = size.pick((5, 10), (10, 20, 30, 40, 50), (1, 5, 10, 20, 30, 40, 50))
    bootstraps = ["corrected", "parametric"] if size.name == "paper" else ["corrected"]
    runs = {bootstrap: [[] for _ in all_steps] for bootstrap in bootstraps}
    for rng in generators("toggle switch", size.repeats(10, 20)):
        data = observe(size, rng)
        for bootstrap in bootstraps:
            for steps, verdicts in zip(all_steps, runs[bootstrap], strict=True):
                verdicts.append(Verdict.of(run_test(size, data, steps, bootstrap, rng)))
    return tally("MMD test, on data from 300 steps", "steps of the model, T", all_steps, runs)


def show(rates: Rates) -> Figure:
    rates.print()
    figure, axes = panels(1, 1)
    rates.plot(axes)
    axes.set(ylabel="share rejected", xticks=rates.x)
    legend(figure)
    return figure
