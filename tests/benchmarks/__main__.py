"""Print the tables of docs/speed.md: `python tests/benchmarks [table ...]`."""

import sys
from pathlib import Path

from cases import RESAMPLES
from measure import measure

BACKENDS = ("numpy", "jax", "torch")
CURVE = Path(__file__).parents[2] / "docs" / "images" / "time_against_n.png"


def row(*cells):
    print("| " + " | ".join(map(str, cells)) + " |", flush=True)


def header(*cells):
    print()
    row(*cells)
    row(*["---"] * len(cells))


def yardsticks(run, n):
    return f"{run['warm'] / (RESAMPLES * n**2 * run['exp']):.1f}"


def in_exp_calls(run):
    return run["warm"] / run["exp"] / 1e10


def backends():
    header("case", "backend", "yardsticks", "warm ms", "first call ms", "added MB", "exp ns")
    for label, name, n, simulations, repeats in [
        ("KSD, n=100", "ksd_test", 100, None, 20),
        ("KSD, n=500", "ksd_test", 500, None, 4),
        ("MMD, exact mean, n=100", "mmd_test", 100, None, 20),
        ("MMD, 100 simulations, n=100", "mmd_test", 100, 100, 5),
    ]:
        runs = {
            b: measure("paper_test", b, name, n, simulations, repeats=repeats) for b in BACKENDS
        }
        if name == "ksd_test":
            runs["plain JAX"] = measure("plain_jax", n, repeats=3 if n == 100 else 1)
        for backend, run in runs.items():
            times = (f"{1e3 * run[key]:.0f}" for key in ("warm", "first"))
            added, unit = f"{run['added']:.0f}", f"{1e9 * run['exp']:.1f}"
            row(label, backend, yardsticks(run, n), *times, added, unit)


def peers():
    header("case", "composite_test ms", "peer", "peer ms")
    for label, ours, peer, theirs in [
        ("Normal, n=100", (100, 1, "Normal"), "SciPy", ("scipy_test", "norm", 100)),
        ("Gamma, n=100", (100, 1, "Gamma"), "SciPy", ("scipy_test", "gamma", 100)),
        ("Student t, n=100", (100, 1, "StudentT"), "SciPy", ("scipy_test", "t", 100)),
        ("bivariate Normal, n=100", (100, 2, "Normal"), "pingouin", ("henze_zirkler", 100, 2)),
        ("bivariate Normal, n=5,000", (5000, 2, "Normal"), "pingouin", ("henze_zirkler", 5000, 2)),
    ]:
        own = measure("front_door", *ours, RESAMPLES, repeats=3)
        other = measure(*theirs, repeats=1 if "t" in theirs else 3)
        row(label, f"{1e3 * own['warm']:.0f}", peer, f"{1e3 * other['warm']:.1f}")


def scale():
    header("case", "10¹⁰ exp calls", "seconds", "peak MB", "outcome")
    runs = {
        f"bivariate t(60), n={n:,}": measure("front_door", n, 2, "Normal", 999, 60, repeats=1)
        for n in (10**5, 10**6)
    }
    for backend in BACKENDS:
        runs[f"toggle switch, {backend}"] = measure("toggle_switch", backend, repeats=1)
    for label, run in runs.items():
        row(
            label,
            f"{in_exp_calls(run):.3f}",
            f"{run['warm']:.2f}",
            f"{run['peak']:.0f}",
            run["note"],
        )


def curve():
    from matplotlib.figure import Figure

    # The sizes include both sides of each change of method.
    sizes = {
        1: (20, 100, 500, 501, 2000, 5208, 5209, 10**5, 10**6),
        2: (20, 100, 471, 472, 1736, 1737, 10**4, 10**5, 10**6),
    }
    figure = Figure(figsize=(6, 3.4), layout="constrained")
    axes = figure.subplots()
    header("d", "n", "10¹⁰ exp calls", "seconds", "choices")
    for d, ns in sizes.items():
        runs = [measure("front_door", n, d, repeats=0) for n in ns]
        for n, run in zip(ns, runs, strict=True):
            row(d, n, f"{in_exp_calls(run):.4f}", f"{run['warm']:.2f}", run["note"])
        axes.loglog(ns, list(map(in_exp_calls, runs)), "o-", markersize=4, label=f"d = {d}")
    axes.axhline(1, color="gray", linestyle="--")
    axes.set(xlabel="observations", ylabel="time, in 10¹⁰ exp calls")
    axes.set_title("composite_test of a Normal model, first call")
    axes.legend(loc="lower right")
    figure.savefig(CURVE, dpi=100)


def workers():
    header("workers", "seconds", "speed-up", "p-value")
    runs = {count: measure("slow_simulator", count, repeats=0) for count in (1, 2)}
    for count, run in runs.items():
        row(count, f"{run['warm']:.1f}", f"{runs[1]['warm'] / run['warm']:.2f}", run["note"])


TABLES = {table.__name__: table for table in (backends, peers, scale, curve, workers)}

if __name__ == "__main__":
    if unknown := set(sys.argv[1:]) - set(TABLES):
        sys.exit(f"No table is called {unknown.pop()}. Choose from: {', '.join(TABLES)}.")
    for chosen in sys.argv[1:] or TABLES:
        TABLES[chosen]()
