"""Running many independent points: here, in local processes, or on the caller's executor."""

import signal
import time
from collections.abc import Callable, Generator, Iterator
from concurrent.futures import FIRST_COMPLETED, BrokenExecutor, Executor, Future, wait
from contextlib import closing
from functools import partial
from typing import Any, NamedTuple

from nxgrw._base.errors import TooLargeError
from nxgrw._base.memory import available_memory
from nxgrw._base.threads import thread_count
from nxgrw._studies.executors import OwnPool, Submitter, submitter_for


class Task(NamedTuple):
    key: Any
    #: It can be pickled.
    call: Callable[[Any], Any]
    #: Its argument, which many tasks may share.
    payload: object


#: A key, and the call's result or exception.
Outcome = tuple[Any, Any]
# Seconds. Starting processes costs a few, so a job begins in this one, and is timed for so long.
_TRIAL = 3.0
# It moves to processes if it has this much longer to go.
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
            for task, outcome in _run_on(submitter, tasks, submitter.most_pending):
                yield task.key, outcome
    elif workers is None or workers == 1:
        yield from _starting_here(tasks, total, may_move=workers is None)
    elif total:
        yield from _in_processes(tasks, min(workers, total))


def _starting_here(tasks: Iterator[Task], total: int, may_move: bool) -> Iterator[Outcome]:
    began = time.monotonic()
    for done, task in enumerate(tasks, 1):
        yield task.key, _attempt(task.call, task.payload)
        spent = time.monotonic() - began
        left = total - done
        is_long = spent > _TRIAL and left > 1 and spent / done * left > _WORTH_PROCESSES
        if may_move and is_long and thread_count() > 1:
            yield from _in_processes(tasks, min(thread_count(), left))


def _attempt(call: Callable[..., Any], *arguments: object) -> Any:
    try:
        return call(*arguments)
    except Exception as error:
        return error


def _run_on(
    submitter: Submitter, tasks: Iterator[Task], most_pending: int
) -> Iterator[tuple[Task, Any]]:
    pending: dict[Future[Any], Task] = {}

    def explained(outcome: object) -> object:
        return submitter.explain(outcome) if isinstance(outcome, BaseException) else outcome

    def finished(block: bool) -> Iterator[tuple[Task, Any]]:
        """Those that are done. With `block`, at least one; or all, if the executor is lost."""
        seconds = 1.0 if block else 0.0
        while True:
            wait(pending, seconds, FIRST_COMPLETED)
            # `wait` never reports those that an executor cancels as it shuts down.
            done = [future for future in pending if future.done()]
            if done or not block:
                break
            loss = _attempt(submitter.while_waiting)
            if isinstance(loss, Warning):
                raise loss
            if isinstance(loss, Exception):
                for future in list(pending):
                    yield pending.pop(future), explained(loss)
                return
        for future in done:
            yield pending.pop(future), explained(_attempt(future.result))

    try:
        for task in tasks:
            submitted = _attempt(submitter.submit, task.call, task.payload)
            if isinstance(submitted, Exception):
                yield task, explained(submitted)
            else:
                pending[submitted] = task
            yield from finished(block=len(pending) >= most_pending)
        while pending:
            yield from finished(block=True)
    finally:
        for future in pending:
            _attempt(future.cancel)


def _in_processes(tasks: Iterator[Task], workers: int) -> Iterator[Outcome]:
    """loky's processes need no `if __name__` guard."""
    from loky import ProcessPoolExecutor

    share = {"NXGRW_MEMORY_GB": str(available_memory() / workers / 1e9)}
    environment = dict.fromkeys(_THREAD_VARIABLES, "1") | share
    start = partial(ProcessPoolExecutor, workers, env=environment, initializer=_ignore_interrupts)
    too_large = []
    orphaned = []
    with closing(OwnPool(start)) as pool:
        for task, outcome in _run_on(pool, tasks, workers + 1):
            if isinstance(outcome, TooLargeError):
                too_large.append(task)
            elif isinstance(outcome, BrokenExecutor):
                orphaned.append(task)
            else:
                yield task.key, outcome
        # A process that dies takes its neighbours' tasks with it; alone, only the culprit fails.
        for task, outcome in _run_on(pool, iter(orphaned), 1):
            yield task.key, outcome
    # What did not fit in a worker's share of the memory may fit in all of it.
    for task in too_large:
        yield task.key, _attempt(task.call, task.payload)


def _ignore_interrupts() -> None:
    """The parent stops the workers on Ctrl-C, so they need not each print a traceback."""
    signal.signal(signal.SIGINT, signal.SIG_IGN)
