"""What differs between executors: how a material reaches the workers, and how one is lost."""

import functools
import math
import pickle
import tempfile
import time
import uuid
from collections.abc import Callable
from concurrent.futures import BrokenExecutor, CancelledError, Executor, Future, ProcessPoolExecutor
from pathlib import Path
from typing import TYPE_CHECKING, Any, cast

from nxgrw._base import checks
from nxgrw._base.errors import Error, InputError, warn
from nxgrw._base.memory import process_limited_to
from nxgrw._base.threads import single_threaded, thread_count

if TYPE_CHECKING:
    from distributed import Client

# A cluster that has no worker that can work for this long is warned of.
_PATIENCE_SECONDS = 5.0
# By default Dask kills a worker at 95 % of its limit.
_USABLE_SHARE = 0.9


def _as_one_of_many(call: Callable[[Any], Any], payload: object) -> object:
    with single_threaded():
        return call(payload)


def _on_a_dask_worker(call: Callable[[Any], Any], payload: object) -> object:
    """Within its `memory_limit`, of which each of its threads gets an equal part."""
    import distributed

    worker = distributed.get_worker()
    usable = _USABLE_SHARE * (worker.memory_manager.memory_limit or math.inf)
    with process_limited_to(usable, sharers=worker.state.nthreads):
        return call(payload)


class Submitter:
    """Submits calls that share a large argument, the *payload*. This one sends it with each."""

    #: The most tasks that wait: enough for a cluster, without every frame's material at once.
    most_pending = 512

    def __init__(self, executor: Executor) -> None:
        self.executor = executor
        self._payload: object = None
        #: What is sent in its place.
        self._packed: object = None

    def submit(self, call: Callable[[Any], Any], payload: object) -> "Future[Any]":
        if payload is None:
            return self.executor.submit(_as_one_of_many, call, None)
        if payload is not self._payload:
            self._packed = self._pack(payload)
            self._payload = payload
        return self.executor.submit(_as_one_of_many, call, self._packed)

    def _pack(self, payload: object) -> object:
        return payload

    def while_waiting(self) -> None:
        """Called every second in which nothing finishes."""

    def explain(self, error: BaseException) -> BaseException:
        if isinstance(error, CancelledError):
            return Error("the executor cancelled this point, as it does when it is shut down")
        return error

    def close(self) -> None:
        self._payload = None
        self._packed = None


@functools.lru_cache(maxsize=1)
def _unpack(path: str) -> Any:
    # This is the file that `LocalSubmitter` wrote, in a folder that only its user can enter.
    return pickle.loads(Path(path).read_bytes())


class _PayloadFile:
    """It turns into the payload on arrival."""

    def __init__(self, path: Path) -> None:
        self.path = path

    def __reduce__(self) -> tuple[Any, ...]:
        return _unpack, (str(self.path),)


class LocalSubmitter(Submitter):
    """Processes on this machine read the payload from a file, once each."""

    def __init__(self, executor: Executor) -> None:
        super().__init__(executor)
        self._folder: tempfile.TemporaryDirectory[str] | None = None
        self._readers: dict[Path, list[Future[Any]]] = {}
        # Enough to keep the processes busy. Each waiting task may have a file of its own.
        self.most_pending = 2 * getattr(executor, "_max_workers", thread_count()) + 1

    def submit(self, call: Callable[[Any], Any], payload: object) -> "Future[Any]":
        future = super().submit(call, payload)
        if payload is not None and isinstance(self._packed, _PayloadFile):
            self._readers.setdefault(self._packed.path, []).append(future)
            self._delete_all_but(self._packed.path)
        return future

    def _delete_all_but(self, latest: Path) -> None:
        """Or a long trajectory would end up on disk a second time."""
        for path, readers in list(self._readers.items()):
            readers[:] = [future for future in readers if not future.done()]
            if not readers and path != latest:
                del self._readers[path]
                path.unlink(missing_ok=True)

    def _pack(self, payload: object) -> object:
        try:
            self._folder = self._folder or tempfile.TemporaryDirectory(prefix="nxgrw-")
            path = Path(self._folder.name, uuid.uuid4().hex)
            path.write_bytes(pickle.dumps(payload, pickle.HIGHEST_PROTOCOL))
        except (OSError, pickle.PicklingError, AttributeError):
            return payload
        return _PayloadFile(path)

    def close(self) -> None:
        super().close()
        if self._folder is not None:
            self._folder.cleanup()


class OwnPool(LocalSubmitter):
    """Processes of ours, replaced when one dies. loky's shared pool may be the caller's."""

    def __init__(self, start: Callable[[], Any]) -> None:
        super().__init__(start())
        self._start = start

    def submit(self, call: Callable[[Any], Any], payload: object) -> "Future[Any]":
        try:
            return super().submit(call, payload)
        except BrokenExecutor:
            self.executor.shutdown()
            self.executor = self._start()
            return super().submit(call, payload)

    def close(self) -> None:
        self.executor.shutdown(kill_workers=True)  # type: ignore[call-arg]
        super().close()


class DaskSubmitter(Submitter):
    def __init__(self, executor: Executor, client: "Client") -> None:
        super().__init__(executor)
        self._client = client
        self._idle_since = time.monotonic()
        self._has_warned = False

    def submit(self, call: Callable[[Any], Any], payload: object) -> "Future[Any]":
        if self._is_lost():
            raise BrokenExecutor
        return super().submit(functools.partial(_on_a_dask_worker, call), payload)

    def _pack(self, payload: object) -> object:
        # As a task's result, unlike scattered data, it outlives the worker that holds it.
        return self._client.submit(functools.partial(lambda value: value, payload), pure=False)

    def _workers(self) -> dict[str, dict[str, Any]]:
        # `scheduler_info` lists only the first few, in some versions.
        identity = self._client.sync(self._client.scheduler.identity)
        return dict(identity["workers"])

    def _is_lost(self) -> bool:
        return bool(self._client.status != "running" or self._client.scheduler_comm.closed())

    def while_waiting(self) -> None:
        if self._is_lost():
            raise BrokenExecutor
        if self._has_warned or time.monotonic() < self._idle_since + _PATIENCE_SECONDS:
            return
        self._idle_since = time.monotonic()
        statuses = [worker["status"] for worker in self._workers().values()]
        if "running" in statuses:
            return
        self._has_warned = True
        if "paused" in statuses:
            warn(
                "every Dask worker is paused, since it is near its memory_limit; the sweep waits "
                "until one goes on, so give them more memory"
            )
        else:
            warn("the Dask scheduler has no workers; the sweep waits until some join")

    def explain(self, error: BaseException) -> BaseException:
        if not isinstance(error, Error) and self._is_lost():
            return Error("the Dask scheduler was lost; with an output file, a rerun resumes")
        if isinstance(error, CancelledError):
            return Error("the Dask scheduler was lost, or cancelled this point")
        if type(error).__name__ == "KilledWorker":
            return Error(
                "each Dask worker that ran this point died, most likely at its memory_limit; give "
                "the workers more memory, or use a smaller film"
            )
        return error


def check_workers(workers: object, elsewhere: object) -> None:
    """Check the number of local processes, which is refused beside an executor or a scheduler."""
    if checks.optional("workers", workers) is not None and elsewhere is not None:
        raise InputError(
            "workers= (--workers) is for local processes; leave it out with an executor or "
            "--scheduler"
        )


def as_executor(given: "Executor | Client") -> Executor:
    """A Dask client stands for its executor."""
    if type(given).__module__.startswith("distributed.") and hasattr(given, "get_executor"):
        return given.get_executor(pure=False)  # type: ignore[no-any-return]
    if isinstance(given, type) or not callable(getattr(given, "submit", None)):
        raise InputError(
            f"executor must be a concurrent.futures.Executor or a Dask client, not {given!r}; for "
            "a number of local processes, use workers="
        )
    return cast(Executor, given)


def submitter_for(executor: Executor) -> Submitter:
    library = type(executor).__module__.split(".")
    if library[0] == "distributed" and hasattr(executor, "_client"):
        return DaskSubmitter(executor, executor._client)
    if isinstance(executor, ProcessPoolExecutor) or "loky" in library:
        return LocalSubmitter(executor)
    return Submitter(executor)
