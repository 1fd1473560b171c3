"""What `concurrent.futures` tells only through private attributes, each with a fallback."""

import multiprocessing
from concurrent.futures import Executor, ProcessPoolExecutor
from typing import Any

from cgof._execution.cores import count_cores


def executor_size(executor: Executor) -> int:
    return int(getattr(executor, "_max_workers", None) or count_cores())


def forks(executor: Any) -> bool:
    if not isinstance(executor, ProcessPoolExecutor):
        return False
    context = getattr(executor, "_mp_context", None) or multiprocessing
    default = multiprocessing.get_all_start_methods()[0]
    return (context.get_start_method(allow_none=True) or default) == "fork"
