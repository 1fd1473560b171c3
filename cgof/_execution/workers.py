"""Run independent tasks in a loop, in local processes, on an executor or on a Dask cluster."""

import time
from collections.abc import Callable, Iterable, Iterator
from concurrent.futures import Executor, ThreadPoolExecutor
from contextlib import ExitStack, contextmanager
from numbers import Integral
from typing import Any

from cgof._arrays.backend import applied, backend_named
from cgof._execution.cores import count_cores
from cgof._execution.executors import executor_size, forks
from cgof._execution.jobs import Job, current_settings, pack, unpack_outcome
from cgof._execution.local_pool import local_pool

_POLL_SECONDS = 0.005


def check_fork(workers: Any, libraries: Iterable[str]) -> None:
    """Refuse a pool that would hang, given the array libraries that its job may use."""
    for library in libraries:
        if forks(workers) and not backend_named(library).can_fork():
            raise ValueError(
                f"This ProcessPoolExecutor starts its workers by fork, and {library} hangs or "
                "fails in a forked process. Pass a number, such as workers=4, or create the pool "
                'with mp_context=multiprocessing.get_context("spawn").'
            )


def check_workers(workers: Any) -> None:
    if isinstance(workers, Executor) or _is_dask_client(workers):
        return
    message = (
        "workers must be a positive integer, -1 for all cores, an instance of "
        f"concurrent.futures.Executor or a Dask Client, not {workers!r}."
    )
    if isinstance(workers, bool) or not isinstance(workers, Integral):
        raise TypeError(message)
    if int(workers) < 1 and workers != -1:
        raise ValueError(message)


def count_workers(workers: Any) -> int:
    """Return how many tasks can run at once; a guess where an executor does not say."""
    if isinstance(workers, Executor):
        return executor_size(workers)
    if _is_dask_client(workers):
        # An adaptive cluster has no workers until it is given work.
        return sum(workers.nthreads().values()) or count_cores()
    return count_cores() if workers == -1 else int(workers)


def run_tasks(
    function: Callable[[Any], Any],
    tasks: Iterable[Any],
    *,
    workers: Any,
    on_done: Callable[[int], object],
) -> Iterator[Any]:
    """Yield `function(task)` for each task in turn, calling `on_done(index)` as each one ends."""
    tasks = list(tasks)
    if isinstance(workers, Integral):
        workers = min(count_workers(workers), len(tasks))
    results, turn = {}, 0
    with _outcomes(function, tasks, workers) as outcomes:
        for index, result in outcomes:
            results[index] = result
            on_done(index)
            while turn in results:
                yield results.pop(turn)
                turn += 1


@contextmanager
def _outcomes(
    function: Callable[[Any], Any], tasks: list[Any], workers: Any
) -> Iterator[Iterable[tuple[int, Any]]]:
    """Start the tasks and yield their indices and results. On leaving, cancel what remains."""
    if isinstance(workers, int) and workers <= 1:
        yield ((index, function(task)) for index, task in enumerate(tasks))
        return
    with ExitStack() as stack:

        def cancelled_on_exit(future: Any) -> Any:
            stack.callback(future.cancel)
            return future

        if isinstance(workers, ThreadPoolExecutor):
            settings = current_settings().values()

            def run(task: Any) -> Any:
                with applied(settings):
                    return function(task)

            yield _as_completed([cancelled_on_exit(workers.submit(run, task)) for task in tasks])
            return

        job, packed = Job(function), [pack(task) for task in tasks]
        if isinstance(workers, int):
            submit = stack.enter_context(local_pool(job, workers))
            futures = [cancelled_on_exit(submit(task)) for task in packed]
        elif isinstance(workers, Executor):
            futures = [cancelled_on_exit(workers.submit(job, task)) for task in packed]
        else:
            futures = workers.map(job, packed, key="cgof", pure=False)
            stack.callback(workers.cancel, futures)
        yield ((index, unpack_outcome(outcome)) for index, outcome in _as_completed(futures))


def _as_completed(futures: list[Any]) -> Iterator[tuple[int, Any]]:
    # Polling suits Dask's futures too, and Ctrl-C interrupts a sleep on every platform.
    pending = dict(enumerate(futures))
    while pending:
        done = [index for index, future in pending.items() if future.done()]
        for index in done:
            yield index, pending.pop(index).result()
        if not done:
            time.sleep(_POLL_SECONDS)


def _is_dask_client(workers: Any) -> bool:
    methods = ("map", "cancel", "nthreads")
    return not isinstance(workers, type) and all(hasattr(workers, name) for name in methods)
