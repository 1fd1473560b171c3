"""Draw witness.png and nulls.png, for the page on the paper's method."""

from pathlib import Path

import matplotlib.pyplot as plt
import numpy as np
from scipy import stats

import cgof

HERE, NORMAL = Path(__file__).parent, cgof.models.Normal()
rng, kernel = np.random.default_rng(0), cgof.kernels.Gaussian(1.0)

x, grid = rng.normal(size=300) + rng.choice([-1.8, 1.8], 300), np.linspace(-7, 7, 300)
result = cgof.mmd_test(x, NORMAL, kernel=kernel, rng=0)
figure, (above, below) = plt.subplots(2, sharex=True, figsize=(7, 4.5), layout="constrained")
above.hist(x, 30, density=True, color="lightsteelblue", label="data")
above.plot(grid, stats.norm(**result.params).pdf(grid), color="orangered", label="nearest normal")
above.set(ylabel="density")
above.legend(frameon=False)
witness = np.ravel(result.witness(grid))
below.fill_between(grid, witness, where=witness > 0, color="orangered", label="the model has more")
below.fill_between(grid, witness, where=witness < 0, color="steelblue", label="the data has more")
below.set(xlabel="x", ylabel="witness")
below.legend(frameon=False, loc="lower right")
figure.savefig(HERE / "witness.png", dpi=90)

samples, bins = rng.normal(size=(1000, 200)), np.linspace(0, 1.6, 65)
options = {"kernel": kernel, "rng": 0, "progress": False}
truth = [cgof.mmd_test(each, NORMAL, n_resamples=19, **options).statistic for each in samples]
figure, row = plt.subplots(1, 3, sharey=True, figsize=(10, 3), layout="constrained")
for axes, bootstrap in zip(row, ["wild", "corrected", "parametric"], strict=True):
    result = cgof.mmd_test(samples[0], NORMAL, bootstrap=bootstrap, **options)
    axes.hist(truth, bins, color="lightgrey", label="statistics of true data")
    axes.hist(result.null_distribution, bins, histtype="step", label="replicates of one data set")
    axes.axvline(result.threshold, color="black", linestyle="--", label="their threshold")
    axes.set(title=bootstrap, xlabel="n MMD²", yticks=[])
row[-1].legend(frameon=False)
figure.savefig(HERE / "nulls.png", dpi=90)
