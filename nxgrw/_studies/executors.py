"""What differs between executors: how a material reaches the workers, and how one is lost."""

import functools
import pickle
import tempfile
import time
import uuid
from collections.abc import Callable
from concurrent.futures import BrokenExecutor, CancelledError, Executor, Future, ProcessPoolExecutor
from pathlib import Path
from typing import Any

from nxgrw._base.errors import Error, warn
from nxgrw._base.threads import single_threaded

_PATIENCE_SECONDS = 5.0


def _as_one_of_many(call: Callable[[Any], Any], cargo: Any) -> Any:
    with single_threaded():
        return call(cargo)


class Carrier:
    """Submits calls that share a large argument, their cargo. This one sends it with each."""

    def __init__(self, executor: Executor) -> None:
        self.executor = executor
        self._latest: tuple[Any, Any] = (None, None)

    def submit(self, call: Callable[[Any], Any], cargo: Any) -> "Future[Any]":
        if cargo is not None and cargo is not self._latest[0]:
            self._latest = cargo, self._pack(cargo)
        return self.executor.submit(
            _as_one_of_many, call, None if cargo is None else self._latest[1]
        )

    def _pack(self, cargo: Any) -> Any:
        return cargo

    def while_waiting(self) -> None:
        """Called every second in which nothing finishes."""

    def explain(self, error: BaseException) -> BaseException:
        if isinstance(error, CancelledError):
            return Error("the executor cancelled this point")
        return error

    def close(self) -> None:
        self._latest = (None, None)


@functools.lru_cache(maxsize=1)
def _unpack(path: str) -> Any:
    # This is the file that `LocalCarrier` wrote, in a folder that only its user can enter.
    return pickle.loads(Path(path).read_bytes())


class _Parcel:
    """It turns into the cargo on arrival."""

    def __init__(self, path: Path) -> None:
        self._path = path

    def __reduce__(self) -> tuple[Any, ...]:
        return _unpack, (str(self._path),)


class LocalCarrier(Carrier):
    """Processes on this machine read the cargo from a file, once each."""

    def __init__(self, executor: Executor) -> None:
        super().__init__(executor)
        self._folder: tempfile.TemporaryDirectory[str] | None = None

    def _pack(self, cargo: Any) -> Any:
        try:
            self._folder = self._folder or tempfile.TemporaryDirectory(prefix="nxgrw-")
            path = Path(self._folder.name, uuid.uuid4().hex)
            path.write_bytes(pickle.dumps(cargo, pickle.HIGHEST_PROTOCOL))
        except (OSError, pickle.PicklingError, AttributeError):
            return cargo
        return _Parcel(path)

    def close(self) -> None:
        super().close()
        if self._folder is not None:
            self._folder.cleanup()


class OwnPool(LocalCarrier):
    """Processes of ours, replaced when one dies. loky's shared pool may be the caller's."""

    def __init__(self, start: Callable[[], Any]) -> None:
        super().__init__(start())
        self._start = start

    def submit(self, call: Callable[[Any], Any], cargo: Any) -> "Future[Any]":
        try:
            return super().submit(call, cargo)
        except BrokenExecutor:
            self.executor.shutdown()
            self.executor = self._start()
            return super().submit(call, cargo)

    def close(self) -> None:
        self.executor.shutdown(kill_workers=True)  # type: ignore[call-arg]
        super().close()


class DaskCarrier(Carrier):
    def __init__(self, executor: Executor, client: Any) -> None:
        super().__init__(executor)
        self._client, self._idle_since, self._told = client, time.monotonic(), False

    def submit(self, call: Callable[[Any], Any], cargo: Any) -> "Future[Any]":
        if self._is_lost():
            raise BrokenExecutor
        return super().submit(call, cargo)

    def _pack(self, cargo: Any) -> Any:
        # As a task's result, unlike scattered data, it outlives the worker that holds it.
        return self._client.submit(functools.partial(lambda value: value, cargo), pure=False)

    def _is_lost(self) -> bool:
        return bool(self._client.status != "running" or self._client.scheduler_comm.closed())

    def while_waiting(self) -> None:
        if self._is_lost():
            raise BrokenExecutor
        if self._told or time.monotonic() < self._idle_since + _PATIENCE_SECONDS:
            return
        self._idle_since = time.monotonic()
        if not self._client.nthreads():
            self._told = True
            warn("the Dask scheduler has no workers; the sweep waits until some join")

    def explain(self, error: BaseException) -> BaseException:
        if not isinstance(error, Error) and self._is_lost():
            return Error("the Dask scheduler was lost; with an output file, a rerun resumes")
        if isinstance(error, CancelledError):
            return Error("the Dask scheduler was lost, or cancelled this point")
        return error


def carrier_for(executor: Executor) -> Carrier:
    library = type(executor).__module__.split(".")
    if library[0] == "distributed" and hasattr(executor, "_client"):
        return DaskCarrier(executor, executor._client)
    if isinstance(executor, ProcessPoolExecutor) or "loky" in library:
        return LocalCarrier(executor)
    return Carrier(executor)
