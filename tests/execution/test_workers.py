import multiprocessing
import os
import signal
import subprocess
import sys
import threading
import time
from concurrent.futures import ProcessPoolExecutor, ThreadPoolExecutor

import numpy as np
import pytest

from cgof._execution.workers import check_workers, count_workers, run_tasks

posix = pytest.mark.skipif(os.name != "posix", reason="uses signals")


def run(function, tasks, workers):
    return list(run_tasks(function, tasks, workers=workers, on_done=lambda index: None))


def is_running(pid):
    try:
        os.kill(pid, 0)
    except ProcessLookupError:
        return False
    return True


@pytest.fixture(scope="module")
def dask():
    distributed = pytest.importorskip("distributed")
    with (
        distributed.LocalCluster(
            n_workers=2, threads_per_worker=1, host="127.0.0.1", dashboard_address="localhost:0"
        ) as cluster,
        distributed.Client(cluster, set_as_default=False) as client,
    ):
        yield client


@pytest.fixture(scope="module")
def threads():
    with ThreadPoolExecutor(2) as pool:
        yield pool


@pytest.fixture(scope="module")
def processes():
    with ProcessPoolExecutor(2, multiprocessing.get_context("spawn")) as pool:
        yield pool


@pytest.fixture(params=[1, 2, "threads", "processes", "dask"])
def workers(request):
    kind = request.param
    return kind if isinstance(kind, int) else request.getfixturevalue(kind)


@pytest.mark.parametrize("value", [0, -2, 2.0, True, np.True_, "2", None, ThreadPoolExecutor])
def test_other_workers_are_refused(value):
    with pytest.raises((TypeError, ValueError), match="-1 for all cores"):
        check_workers(value)


def test_workers_are_counted(workers):
    check_workers(workers)
    check_workers(-1)
    assert count_workers(workers) == (1 if workers == 1 else 2)
    assert 1 <= count_workers(-1) <= os.cpu_count()


def test_results_come_in_order_and_are_reported_in_the_calling_thread(workers):
    def draw(seed):
        time.sleep(0.05 * (seed == 0))
        print("a model may print")
        return np.random.default_rng(seed).normal(size=20_000)

    seeds, done = [0, 1, 2, 2, 3], []
    results = run_tasks(
        draw, seeds, workers=workers, on_done=lambda i: done.append((i, threading.get_ident()))
    )
    np.testing.assert_array_equal(list(results), [draw(seed) for seed in seeds])
    assert sorted(done) == [(index, threading.get_ident()) for index in range(5)]
    assert run(draw, [], workers) == []


def test_an_exception_comes_back_as_itself(workers):
    class Diverged(Exception):
        def __init__(self, step, size):
            super().__init__(f"step {step}")
            self.size = size

    def fail(task):
        raise Diverged(4, np.geterr()["over"])

    with np.errstate(over="ignore"), pytest.raises(Diverged, match="step 4") as caught:
        run(fail, range(3), workers)
    assert caught.value.size == "ignore"


def test_an_error_cancels_pending_tasks_and_leaves_the_executor_open():
    started, release = [], threading.Event()

    def fail(task):
        started.append(task)
        if task == 0:
            raise KeyError(task)
        release.wait()

    with ThreadPoolExecutor(1) as pool:
        with pytest.raises(KeyError):
            run(fail, range(50), pool)
        release.set()
        assert pool.submit(abs, -1).result() == 1
    assert len(started) <= 2


def test_a_model_that_cannot_be_pickled_needs_threads(threads):
    lock = threading.Lock()
    with pytest.raises(TypeError, match=r"cannot be sent.*ThreadPoolExecutor"):
        run(lambda task: lock.locked(), range(2), 2)
    assert run(lambda task: lock.locked(), range(2), threads) == [False, False]


@posix
def test_local_workers_use_one_thread_and_leave_nothing_running():
    before = set(threading.enumerate())
    results = run(lambda task: (os.getpid(), os.environ["OPENBLAS_NUM_THREADS"]), range(4), 2)
    pids, limits = map(set, zip(*results, strict=True))
    assert len(pids) == 2
    assert limits == {"1"}
    assert not any(map(is_running, pids))
    assert set(threading.enumerate()) <= before


def test_a_dead_local_worker_is_reported():
    with pytest.raises(RuntimeError, match="died with exit code 7"):
        run(lambda task: os._exit(7) if task else time.sleep(600), range(2), 2)


@posix
def test_ctrl_c_stops_a_script_that_has_no_main_guard(tmp_path):
    script = tmp_path / "script.py"
    script.write_text(
        "import os, signal, time\n"
        "from cgof._execution.workers import run_tasks\n"
        "signal.signal(signal.SIGINT, signal.default_int_handler)\n"
        "def wait(task):\n"
        "    os.write(1, b'%d\\n' % os.getpid())\n"
        "    time.sleep(600)\n"
        "list(run_tasks(wait, range(9), workers=2, on_done=print))\n"
    )
    with subprocess.Popen([sys.executable, script], stderr=subprocess.PIPE, text=True) as process:
        pids = [int(process.stderr.readline()) for _ in range(2)]
        process.send_signal(signal.SIGINT)
        assert process.communicate(timeout=60)[1].count("KeyboardInterrupt") == 1
    assert not any(map(is_running, pids))


@posix
@pytest.mark.parametrize("name", ["SIGTERM", "SIGKILL"])
def test_workers_and_their_children_die_with_the_caller(name):
    program = (
        "import subprocess\n"
        "from cgof._execution.workers import run_tasks\n"
        "wait = lambda task: subprocess.run('echo started; sleep 100', shell=True)\n"
        "list(run_tasks(wait, range(9), workers=2, on_done=print))\n"
    )
    with subprocess.Popen([sys.executable, "-c", program], stderr=subprocess.PIPE) as process:
        assert [process.stderr.readline() for _ in range(2)] == [b"started\n"] * 2
        process.send_signal(getattr(signal, name))
        process.communicate(timeout=30)  # the pipe stays open while any of them lives


def test_dask_survives_a_worker_that_dies_midway(dask, tmp_path):
    marker = tmp_path / "died"

    def square(task):
        if task == 4 and not marker.exists():
            marker.touch()
            os._exit(1)
        return np.array(task**2)

    assert run(square, range(8), dask) == [task**2 for task in range(8)]
    assert marker.exists()
    assert dask.status == "running"


@pytest.mark.library("jax")
def test_workers_take_the_precision_of_jax(threads):
    import jax

    third = jax.numpy.asarray(1 / 3)
    assert run(lambda task: float(third), range(2), 2) == [1 / 3] * 2

    def import_late(task):
        import jax.numpy as jnp

        return jnp.ones(1).dtype.name

    assert run(import_late, range(2), 2) == ["float64"] * 2
    with jax.enable_x64(False):
        assert run(import_late, range(2), threads) == ["float32"] * 2


@pytest.mark.library("jax")
def test_workers_draw_what_jax_would_draw_in_the_caller(threads):
    import jax

    def draw(task):
        return jax.random.bits(jax.random.key(0), 3).tolist()

    usual = draw(0)
    jax.config.update("jax_random_seed_offset", 5)
    try:
        with jax.threefry_partitionable(False), jax.default_device(jax.devices()[0]):
            assert run(draw, range(2), 2) == run(draw, range(2), threads) == [draw(0)] * 2
            assert draw(0) != usual
    finally:
        jax.config.update("jax_random_seed_offset", 0)


@pytest.mark.library("torch")
def test_workers_take_the_defaults_of_torch(threads):
    import torch

    def defaults(task):
        return torch.eye(2).dtype, torch.eye(2).device.type

    torch.set_default_dtype(torch.float64)
    try:
        with torch.device("meta"):
            found = run(defaults, range(2), 2) + run(defaults, range(2), threads)
    finally:
        torch.set_default_dtype(torch.float32)
    assert found == [(torch.float64, "meta")] * 4


@pytest.mark.library("jax", "torch")
def test_a_numpy_job_imports_no_other_library(xp):
    assert run(lambda name: name in sys.modules, ["jax", "torch"], 2) == [False, False]
