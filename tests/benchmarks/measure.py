"""Time one case in a fresh process, with this checkout or with the last release."""

import json
import os
import resource
import subprocess
import sys
import time
import warnings

# CGOF_CLOCK=process_time serves for tuning on a busy machine.
CLOCK = getattr(time, os.environ.get("CGOF_CLOCK", "perf_counter"))
MOST_REPEATS, MOST_SECONDS, MOST_TOTAL = 20, 1.5, 30
RELEASE_SECONDS = 90
"""The release is stopped here. Its last call began before `MOST_TOTAL`."""


def peak_megabytes():
    unit = 2**20 if sys.platform == "darwin" else 2**10
    return resource.getrusage(resource.RUSAGE_SELF).ru_maxrss / unit


def measure_here(call, repeats):
    """Call with a new seed each time. The warm time is the best repeat; a long call has none."""
    times = []
    while len(times) <= repeats and sum(times[1:]) < MOST_SECONDS and sum(times) < MOST_TOTAL:
        start = CLOCK()
        note = call(len(times))
        times.append(CLOCK() - start)
    return {"first": times[0], "warm": min(times), "peak": peak_megabytes(), "note": note}


def measure(case, *arguments, release=False, once=False):
    """Measure `cases.<case>(*arguments)`. CGOF_RELEASE is the folder that holds the release."""
    environment = os.environ | ({"PYTHONPATH": os.environ["CGOF_RELEASE"]} if release else {})
    command = [sys.executable, __file__, json.dumps([case, arguments, 0 if once else MOST_REPEATS])]
    with subprocess.Popen(command, env=environment, stdout=subprocess.PIPE) as process:
        process.stdout.readline()  # The imports are done.
        try:
            output, _ = process.communicate(timeout=RELEASE_SECONDS if release else None)
        except subprocess.TimeoutExpired:
            process.kill()
            least = RELEASE_SECONDS - MOST_TOTAL
            return {"first": least, "warm": least, "peak": float("nan"), "stopped": True}
    return json.loads(output.splitlines()[-1]) | {"stopped": False}


if __name__ == "__main__":
    import cases

    warnings.simplefilter("ignore")
    name, given, repeats = json.loads(sys.argv[1])
    call = getattr(cases, name)(*given)
    print("ready", flush=True)
    print(json.dumps(measure_here(call, repeats)))
