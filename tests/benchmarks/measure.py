"""Time one case in a fresh process, beside the yardstick."""

import json
import resource
import subprocess
import sys
import time
import timeit

import numpy as np


def exp_seconds():
    """Return the time of one float64 `exp` on an array that fits the cache."""
    values = -np.random.default_rng(0).exponential(size=10_000)
    out = np.empty_like(values)
    return min(timeit.repeat(lambda: np.exp(values, out=out), number=20, repeat=30)) / 200_000


def peak_megabytes():
    unit = 2**20 if sys.platform == "darwin" else 2**10
    return resource.getrusage(resource.RUSAGE_SELF).ru_maxrss / unit


def measure_here(call, repeats):
    """Call with a new seed, and so new data, each time. The warm time is the best repeat."""
    unit, before, times = exp_seconds(), peak_megabytes(), []
    for seed in range(1 + repeats):
        start = time.perf_counter()
        note = call(seed)
        times.append(time.perf_counter() - start)
    return {
        "first": times[0],
        "warm": min(times[1:] or times),
        "added": peak_megabytes() - before,
        "peak": peak_megabytes(),
        "exp": min(unit, exp_seconds()),
        "note": note,
    }


def measure(case, *arguments, repeats):
    """Measure `cases.<case>(*arguments)` in a process of its own."""
    command = [sys.executable, __file__, json.dumps([case, arguments, repeats])]
    return json.loads(subprocess.check_output(command).splitlines()[-1])


if __name__ == "__main__":
    import cases

    name, given, count = json.loads(sys.argv[1])
    print(json.dumps(measure_here(getattr(cases, name)(*given), count)))
