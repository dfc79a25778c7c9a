"""Run independent tasks on several cores.

NumPy and the compiled kernels release the GIL, so threads are enough. Every task must bring its
own seed, so that results do not depend on the number of threads.
"""

import os
from collections.abc import Callable, Iterable, Iterator
from concurrent.futures import ThreadPoolExecutor
from typing import TypeVar

Item = TypeVar("Item")
Result = TypeVar("Result")

# More threads than this mostly wait for the GIL, and each holds a simulation's memory.
_MAX_THREADS = 4


def thread_count() -> int:
    """Return the number of threads to use. OMP_NUM_THREADS lowers it, as in a sweep's workers."""
    cores = len(os.sched_getaffinity(0)) if hasattr(os, "sched_getaffinity") else os.cpu_count()
    limit = os.environ.get("OMP_NUM_THREADS", "")
    return max(1, min(cores or 1, _MAX_THREADS, int(limit) if limit.isdecimal() else _MAX_THREADS))


def thread_map(
    function: Callable[[Item], Result], items: Iterable[Item], *, threads: bool = True
) -> Iterator[Result]:
    """Like `map`, in order. Turn `threads` off for users' code, which may not be thread-safe."""
    if not threads or thread_count() == 1:
        yield from map(function, items)
        return
    with ThreadPoolExecutor(thread_count()) as pool:
        yield from pool.map(function, items)
