"""Worker processes that last for one call.

`multiprocessing` does not fit. A fork can deadlock once JAX or PyTorch has started threads. Its
other start methods run the user's script again, and leave a tracker process behind.
"""

import os
import pickle
import queue
import signal
import subprocess
import sys
import threading
import traceback
from collections.abc import Callable, Iterator
from concurrent.futures import ThreadPoolExecutor
from contextlib import ExitStack, contextmanager, suppress
from typing import IO, Any

_ENVIRONMENT = {
    "OMP_NUM_THREADS": "1",
    "OPENBLAS_NUM_THREADS": "1",
    "MKL_NUM_THREADS": "1",
    "BLIS_NUM_THREADS": "1",
    "VECLIB_MAXIMUM_THREADS": "1",
    # Otherwise the first worker takes most of a GPU's memory.
    "XLA_PYTHON_CLIENT_PREALLOCATE": "false",
}

# The pipes are set aside before any import, so that nothing a model prints gets into them.
_PROGRAM = f"""
import os, sys
requests, replies = os.fdopen(os.dup(0), "rb"), os.fdopen(os.dup(1), "wb")
os.dup2(os.open(os.devnull, os.O_RDONLY), 0)
os.dup2(2, 1)
sys.path[:] = sys.argv[1:]
del sys.argv[1:]
from {__name__} import serve
serve(requests, replies)
"""


def serve(requests: IO[bytes], replies: IO[bytes]) -> None:
    """In a worker: read a job, then answer tasks until the caller has gone."""
    received: queue.SimpleQueue[Any] = queue.SimpleQueue()
    threading.Thread(target=_receive, args=(requests, received), daemon=True).start()
    job = received.get()
    try:
        while True:
            _send(job(received.get()), replies)
    except SystemExit as stop:
        # An ordinary exit would wait for the pipe, which the other thread is reading.
        os._exit(stop.code if isinstance(stop.code, int) else 1)
    except BrokenPipeError:
        os._exit(1)


def _receive(requests: IO[bytes], received: queue.SimpleQueue[Any]) -> None:
    """Listen during a task too: however the caller dies, its end of the pipe closes."""
    try:
        while True:
            received.put(pickle.load(requests))
    except (EOFError, pickle.UnpicklingError):
        if sys.platform != "win32":
            os.killpg(os.getpid(), signal.SIGKILL)  # this worker's own group, with its children
    except Exception:
        traceback.print_exc()
    finally:
        os._exit(1)


@contextmanager
def local_pool(job: Callable[[bytes], bytes], count: int) -> Iterator[Callable[[bytes], Any]]:
    """Start `count` processes and yield `submit(task)`, which returns a future of `job(task)`."""
    idle: queue.SimpleQueue[_Worker] = queue.SimpleQueue()

    def run(task: bytes) -> bytes:
        worker = idle.get()
        try:
            return worker.run(task)
        finally:
            idle.put(worker)

    # Unwinds in reverse: killing the processes frees the threads that wait on their pipes.
    with ExitStack() as closing, ThreadPoolExecutor(count) as threads, ExitStack() as killing:
        for _ in range(count):
            worker = _Worker(job)
            killing.callback(worker.kill)
            closing.callback(worker.close)
            idle.put(worker)
        yield lambda task: threads.submit(run, task)


class _Worker:
    def __init__(self, job: Callable[[bytes], bytes]) -> None:
        self.unsent = [job]
        self.process: Any = subprocess.Popen(
            [sys.executable, "-u", "-c", _PROGRAM, *map(str, sys.path)],
            stdin=subprocess.PIPE,
            stdout=subprocess.PIPE,
            env=os.environ | _ENVIRONMENT,
            # Ctrl-C then reaches the caller alone, and a simulator's children die with the worker.
            start_new_session=True,
        )

    def run(self, task: bytes) -> bytes:
        try:
            if self.unsent:
                _send(self.unsent.pop(), self.process.stdin)
            _send(task, self.process.stdin)
            return bytes(pickle.load(self.process.stdout))
        except (EOFError, OSError, pickle.UnpicklingError):
            raise RuntimeError(
                f"A worker process died with exit code {self.process.wait()}. The model may have "
                "crashed or run out of memory. Use fewer workers, or workers=1 to see the fault."
            ) from None

    def kill(self) -> None:
        if sys.platform == "win32":
            self.process.kill()
        else:
            with suppress(ProcessLookupError, PermissionError):
                os.killpg(self.process.pid, signal.SIGKILL)

    def close(self) -> None:
        self.process.wait()
        self.process.stdout.close()
        with suppress(OSError):
            self.process.stdin.close()


def _send(value: Any, pipe: IO[bytes]) -> None:
    pickle.dump(value, pipe)
    pipe.flush()
