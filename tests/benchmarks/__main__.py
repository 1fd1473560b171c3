"""Print the tables of docs/speed.md: `python tests/benchmarks [table ...]`."""

import sys

from measure import measure

BACKENDS = ("numpy", "jax", "torch")


def row(*cells):
    print("| " + " | ".join(map(str, cells)) + " |", flush=True)


def header(*cells):
    print()
    row(*cells)
    row(*["---"] * len(cells))


def seconds(run, key="warm"):
    return f"{run[key]:.3g}"


def beside_release(rows):
    """Print each case beside the release's figures, and return this checkout's."""
    header("case", "seconds", "times as fast", "first call", "times as fast", "peak MB", "release")
    runs = []
    for label, *case in rows:
        ours, theirs = measure(*case), measure(*case, release=True)
        times = [
            cell
            for key in ("warm", "first")
            for cell in (
                seconds(ours, key),
                f"{'over ' * theirs['stopped']}{theirs[key] / ours[key]:.2f}",
            )
        ]
        row(label, *times, f"{ours['peak']:.0f}", f"{theirs['peak']:.0f}")
        runs.append(ours)
    return runs


def paper():
    beside_release(
        (f"{label}, {backend}", "paper_test", backend, *case)
        for label, *case in [
            ("KSD, n=100", "ksd_test", 100, None),
            ("KSD, n=500", "ksd_test", 500, None),
            ("MMD, exact mean, n=100", "mmd_test", 100, None),
            ("MMD, 100 simulations, n=100", "mmd_test", 100, 100),
        ]
        for backend in BACKENDS
    )


def toggle():
    beside_release((f"toggle switch, {backend}", "toggle_switch", backend) for backend in BACKENDS)


def composite():
    sizes = 100, 400, 1700, 5000, 10**6
    beside_release(
        [
            ("normal, n=100", "one_column", "normal", 100, 999),
            *((f"bivariate normal, n={n:,}", "two_columns", n) for n in sizes),
            ("g-and-k simulator, n=200", "g_and_k"),
            ("simulator of paths, n=150", "paths"),
        ]
    )


def mmd():
    beside_release(
        [
            ("exact mean, Gaussian(1.0), n=100, torch", "exact_mmd_on_torch"),
            ("KernelExpFamily(2), n=100", "density_under_mmd", "built in"),
            ("a user's density, n=100", "density_under_mmd", "user's"),
        ]
    )


def verdict():
    beside_release(
        (f"a rejection, n={n:,}{', printed' * printed}", "rejection", n, printed)
        for n in (100, 10_000, 10**6)
        for printed in (False, True)
    )


def adapters():
    beside_release(
        [
            ("Torch's negative binomial, n=200", "negative_binomial", "torch", False),
            ("NumPyro's negative binomial, n=200", "negative_binomial", "jax", False),
            ("the same, zero-inflated", "negative_binomial", "jax", True),
            ("a rounded regression on JAX arrays, n=200", "rounded_regression_on_jax"),
            ("stats.truncnorm, n=200", "one_column", "truncnorm", 200, 999),
        ]
    )


def densities():
    header("case", "seconds", "against", "times as long", "peak MB")
    for label, case, costly in [
        ("banana, n=300: no sampler against an exact one", "banana", False),
        ("Boltzmann machine, n=1,000: 50 free biases against none", "boltzmann_machine", True),
    ]:
        ours, base = measure(case, costly), measure(case, not costly)
        ratio = f"{ours['warm'] / base['warm']:.1f}"
        row(label, seconds(ours), seconds(base), ratio, f"{ours['peak']:.0f}")


def trained():
    beside_release([("Torch energy network, 65 weights, n=500, d=2", "energy_network")])
    header("flow, n=2,000, d=10", "seconds", "drawing and scoring", "times as long", "peak MB")
    for kind, n_resamples in ("MAF", 99), ("NSF", 99):
        ours, bare = (
            measure("held_out_flow", tool, kind, n_resamples) for tool in ("cgof", "zuko")
        )
        ratio, peak = f"{ours['warm'] / bare['warm']:.1f}", f"{ours['peak']:.0f}"
        row(f"{kind}, {n_resamples} resamples", seconds(ours), seconds(bare), ratio, peak)


def scipy():
    header("family", "n", "resamples", "seconds", "SciPy", "times as fast")
    cases = [("normal", n, 999) for n in (100, 1000, 5000)]
    cases += [(name, 200, 999) for name in ("gamma", "Weibull", "Gumbel", "logistic")]
    # SciPy takes a tenth of a second for each replicate of these two.
    for case in [*cases, ("t", 200, 99), ("GEV", 200, 99)]:
        ours, theirs = measure("one_column", *case), measure("scipy_test", *case)
        row(*case, seconds(ours), seconds(theirs), f"{theirs['warm'] / ours['warm']:.1f}")


def fitter():
    (ours,) = beside_release([("compare, 1,000 gamma values", "which_family", "cgof")])
    theirs = measure("which_family", "fitter")
    header("fitter", "times as long")
    row(seconds(theirs), f"{ours['warm'] / theirs['warm']:.1f}")


def real():
    header("compare, on twenty real columns", "release", "times as fast")
    ours, theirs = (
        sum(measure("real_columns", part, release=release, once=True)["first"] for part in range(5))
        for release in (False, True)
    )
    row(f"{ours:.1f}", f"{theirs:.1f}", f"{theirs / ours:.2f}")


def peers():
    header("case", "seconds", "peer", "times as long", "peak MB")
    for label, peer, case, *arguments in [
        ("screen, 5,000 columns of 64", "scipy", "many_columns"),
        ("ARMA(1, 1), n=500", "statsmodels", "arma", 500),
        ("a Process", "a bare loop", "own_process"),
        ("mixed normal, n=1,000", "statsmodels", "mixed", "normal", 1000),
        ("mixed Poisson, n=1,000", "no effects", "mixed", "Poisson", 1000),
    ]:
        ours, theirs = (measure(case, tool, *arguments) for tool in ("cgof", peer))
        ratio, peak = f"{ours['warm'] / theirs['warm']:.2f}", f"{ours['peak']:.0f}"
        row(label, seconds(ours), f"{peer}: {seconds(theirs)}", ratio, peak)


def growth():
    header("case", "seconds at n=10,000", "at 100,000", "peak MB")
    for label, case, *arguments in [
        ("ARMA(1, 1)", "arma", "cgof"),
        ("mixed normal", "mixed", "cgof", "normal"),
        ("two samples of 100 columns", "two_samples"),
    ]:
        small, large = (measure(case, *arguments, n, once=True) for n in (10**4, 10**5))
        row(label, seconds(small), seconds(large), f"{large['peak']:.0f}")
    header("predictions", "seconds", "peak MB")
    for n, classes in (10**6, 2), (50_000, 1000):
        run = measure("predictions", n, classes)
        row(f"{n:,} rows of {classes:,} classes", seconds(run), f"{run['peak']:.0f}")


def sizes():
    header("data", "seconds", "share of SciPy's time at n=5,000", "peak MB")
    unit = measure("scipy_test", "normal", 5000, 999)["warm"]
    cases = {
        f"{n:,} normal values": ("one_column", "normal", n, 999)
        for n in (20, 500, 2000, 10**4, 10**5, 10**6)
    }
    cases |= {
        f"1,000,000 {kind}": ("a_million", kind)
        for kind in ("rounded values", "counts", "rare counts")
    }
    for label, case in cases.items():
        run = measure(*case)
        row(label, seconds(run), f"{run['warm'] / unit:.2f}", f"{run['peak']:.0f}")


def recorded():
    beside_release(
        (f"clean, {kind}, n={n:,}", "clean", kind, n)
        for kind in ("exact", "rounded", "counts")
        for n in (100, 5000)
    )
    header("observations in a table", "seconds", "peak MB")
    for total in (2000, 2 * 10**9):
        run = measure("frequency_table", total)
        row(f"{total:,}", seconds(run), f"{run['peak']:.0f}")


def regression():
    sizes = 1000, 10_000, 100_000
    runs = beside_release((f"logistic, n={n:,}", "logistic_regression", "cgof", n) for n in sizes)
    header("n", "share of 200 fits by statsmodels at n=1,000")
    unit = measure("logistic_regression", "statsmodels", 1000)["warm"]
    for n, run in zip(sizes, runs, strict=True):
        row(f"{n:,}", f"{run['warm'] / unit:.1f}")


def refusals():
    header("too many", "seconds", "peak MB")
    for kind in ("levels", "covariates", "columns"):
        run = measure("too_large", kind)
        row(kind, seconds(run), f"{run['peak']:.0f}")


def workers():
    beside_release((f"black box, workers={count}", "slow_simulator", count) for count in (1, 2))


TABLES = {
    table.__name__: table
    for table in (
        scipy,
        sizes,
        recorded,
        regression,
        fitter,
        real,
        peers,
        growth,
        composite,
        verdict,
        adapters,
        densities,
        trained,
        paper,
        mmd,
        toggle,
        refusals,
        workers,
    )
}

if __name__ == "__main__":
    if unknown := set(sys.argv[1:]) - set(TABLES):
        sys.exit(f"No table is called {unknown.pop()}. Choose from: {', '.join(TABLES)}.")
    for chosen in sys.argv[1:] or TABLES:
        TABLES[chosen]()
