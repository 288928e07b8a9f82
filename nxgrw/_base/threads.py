"""Threads for compiled kernels.

Kernels release the GIL and run on a plain thread pool. Numba's own threading layers are each
unsafe either after a fork or under callers' threads, and sweeps run on executors of both kinds.
"""

import functools
import math
import os
import threading
from collections.abc import Callable, Iterator, Sequence
from concurrent.futures import ThreadPoolExecutor
from contextlib import contextmanager
from contextvars import ContextVar
from typing import Any, TypeVar

import numpy as np

from nxgrw._base.arrays import Ints
from nxgrw._base.progress import Progress

_Result = TypeVar("_Result")
_THREAD_NAME = "nxgrw"
_THREAD_VARIABLES = ("NXGRW_NUM_THREADS", "NUMBA_NUM_THREADS", "OMP_NUM_THREADS")
# Below this many elementary operations, waking a thread costs more than it saves.
_WORTH_THREADS = 400_000
# So many operations take a fraction of a second. Ctrl-C is felt only between two such pieces.
_WORK_PER_PIECE = 5e7

_limit: ContextVar[int | None] = ContextVar("thread_limit", default=None)


@functools.cache
def _cores() -> int:
    from loky import cpu_count

    return int(cpu_count())


def thread_count() -> int:
    limit = _limit.get()
    if limit is not None:
        return limit
    for variable in _THREAD_VARIABLES:
        setting = os.environ.get(variable, "")
        if setting.isdecimal() and int(setting) > 0:
            return int(setting)
    return _cores()


@functools.cache
def _pool(workers: int) -> ThreadPoolExecutor:
    return ThreadPoolExecutor(workers, thread_name_prefix=_THREAD_NAME)


def in_threads(
    task: Callable[[int, int], _Result], cuts: Sequence[int] | Ints, work: float
) -> list[_Result]:
    """`task(start, stop)` for each stretch between `cuts`, in order.

    `work` is roughly the number of elementary operations in all of them.
    """
    starts = list(map(int, cuts[:-1]))
    stops = list(map(int, cuts[1:]))
    # A task that waited for its own pool could wait forever.
    nested = threading.current_thread().name.startswith(_THREAD_NAME)
    if work < _WORTH_THREADS or nested or len(starts) == 1 or thread_count() == 1:
        return list(map(task, starts, stops))
    return list(_pool(thread_count()).map(task, starts, stops))


def side_by_side(tasks: Sequence[Callable[[], _Result]], work: float) -> list[_Result]:
    """The results of a few independent `tasks`, in order."""
    return in_threads(lambda number, _: tasks[number](), range(len(tasks) + 1), work)


def over_range(task: Callable[[int, int], _Result], size: int, work: float) -> list[_Result]:
    """Split range(size) among threads, in pieces short enough for Ctrl-C to be felt."""
    if work < _WORTH_THREADS:
        return [task(0, size)]
    pieces = max(thread_count(), int(work / _WORK_PER_PIECE))
    return in_threads(task, np.linspace(0, size, pieces + 1).astype(np.int64), work)


@functools.cache
def _blas_controller() -> Any:
    import scipy.linalg  # noqa: F401 - the controller sees only libraries that are loaded
    from threadpoolctl import ThreadpoolController

    return ThreadpoolController()


class _SerialBlas:
    """Holds BLAS to one thread. The setting is process-wide, so its users are counted."""

    def __init__(self) -> None:
        self._lock = threading.Lock()
        self._users = 0
        self._limiter: Any = None

    def __enter__(self) -> None:
        with self._lock:
            if self._users == 0:
                self._limiter = _blas_controller().limit(limits=1, user_api="blas")
            self._users += 1

    def __exit__(self, *exception: object) -> None:
        with self._lock:
            self._users -= 1
            if self._users == 0:
                self._limiter.restore_original_limits()


serial_blas = _SerialBlas()


def in_batches(
    task: Callable[[int], _Result], numbers: range, progress: Progress
) -> Iterator[_Result]:
    """Long tasks on all threads, with their results in order. Ctrl-C is felt between batches."""
    batch = 2 * thread_count()
    for first in range(numbers.start, numbers.stop, batch):
        cuts = range(first, min(first + batch, numbers.stop) + 1)
        with serial_blas:
            results = in_threads(lambda number, _: task(number), cuts, math.inf)
        progress.advance(len(results))
        yield from results


@contextmanager
def single_threaded() -> Iterator[None]:
    """For work that is already one of many parallel tasks."""
    token = _limit.set(1)
    try:
        with serial_blas:
            yield
    finally:
        _limit.reset(token)


if hasattr(os, "register_at_fork"):
    os.register_at_fork(after_in_child=_pool.cache_clear)
