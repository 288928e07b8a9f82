"""Running many independent points: here, in local processes, or on the caller's executor."""

import signal
import time
from collections.abc import Callable, Generator, Iterator
from concurrent.futures import FIRST_COMPLETED, BrokenExecutor, Executor, Future, wait
from contextlib import closing
from functools import partial
from typing import Any

from nxgrw._base.errors import TooLargeError
from nxgrw._base.memory import available_memory
from nxgrw._base.threads import thread_count
from nxgrw._studies.executors import OwnPool, Submitter, submitter_for

#: A key; a call that can be pickled; and its argument, which many tasks may share.
Task = tuple[Any, Callable[[Any], Any], Any]
#: A key, and the call's result or exception.
Outcome = tuple[Any, Any]

# Seconds. Starting processes costs a few, so shorter jobs stay in this one.
_TRIAL = 3.0
_WORTH_PROCESSES = 10.0
_THREAD_VARIABLES = (
    "OMP_NUM_THREADS",
    "OPENBLAS_NUM_THREADS",
    "MKL_NUM_THREADS",
    "NUMBA_NUM_THREADS",
)


def run(
    tasks: Iterator[Task], total: int, executor: Executor | None, workers: int | None
) -> Generator[Outcome, None, None]:
    """Every task's outcome, as it finishes."""
    if executor is not None:
        with closing(submitter_for(executor)) as submitter:
            yield from (
                (task[0], outcome) for task, outcome in _on(submitter, tasks, submitter.window)
            )
        return
    if workers is None or workers == 1:
        began = time.monotonic()
        for done, (key, call, cargo) in enumerate(tasks, 1):
            yield key, _attempt(call, cargo)
            spent, left = time.monotonic() - began, total - done
            long_job = spent > _TRIAL and left > 1 and spent / done * left > _WORTH_PROCESSES
            if workers is None and long_job and thread_count() > 1:
                yield from _in_processes(tasks, min(thread_count(), left))
    elif total:
        yield from _in_processes(tasks, min(workers, total))


def _attempt(call: Callable[..., Any], *arguments: Any) -> Any:
    try:
        return call(*arguments)
    except Exception as error:
        return error


def _on(submitter: Submitter, tasks: Iterator[Task], window: int) -> Iterator[tuple[Task, Any]]:
    pending: dict[Future[Any], Task] = {}

    def explained(outcome: Any) -> Any:
        return submitter.explain(outcome) if isinstance(outcome, BaseException) else outcome

    def finished(block: bool) -> Iterator[tuple[Task, Any]]:
        while not (done := wait(pending, float(block), FIRST_COMPLETED).done) and block:
            if isinstance(loss := _attempt(submitter.while_waiting), Exception):
                if isinstance(loss, Warning):
                    raise loss
                yield from ((pending.pop(future), explained(loss)) for future in list(pending))
                return
        yield from ((pending.pop(future), explained(_attempt(future.result))) for future in done)

    try:
        for task in tasks:
            if isinstance(submitted := _attempt(submitter.submit, *task[1:]), Exception):
                yield task, explained(submitted)
            else:
                pending[submitted] = task
            yield from finished(len(pending) >= window)
        while pending:
            yield from finished(True)
    finally:
        for future in pending:
            _attempt(future.cancel)


def _in_processes(tasks: Iterator[Task], workers: int) -> Iterator[Outcome]:
    """loky's processes need no `if __name__` guard."""
    from loky import ProcessPoolExecutor

    share = {"NXGRW_MEMORY_GB": str(available_memory() / workers / 1e9)}
    environment = dict.fromkeys(_THREAD_VARIABLES, "1") | share
    start = partial(ProcessPoolExecutor, workers, env=environment, initializer=_ignore_interrupts)
    too_large, orphaned = [], []
    with closing(OwnPool(start)) as pool:
        for task, outcome in _on(pool, tasks, workers + 1):
            if isinstance(outcome, TooLargeError):
                too_large.append(task)
            elif isinstance(outcome, BrokenExecutor):
                orphaned.append(task)
            else:
                yield task[0], outcome
        # A process that dies takes its neighbours' tasks with it; alone, only the culprit fails.
        yield from ((task[0], outcome) for task, outcome in _on(pool, iter(orphaned), 1))
    # What did not fit in a worker's share of the memory may fit in all of it.
    yield from ((key, _attempt(call, cargo)) for key, call, cargo in too_large)


def _ignore_interrupts() -> None:
    """The parent stops the workers on Ctrl-C, so they need not each print a traceback."""
    signal.signal(signal.SIGINT, signal.SIG_IGN)
