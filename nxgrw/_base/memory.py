"""How much memory there is, and the refusal of work that needs more."""

import math
import os
from collections.abc import Iterator
from contextlib import contextmanager, suppress
from contextvars import ContextVar
from decimal import Decimal
from pathlib import Path, PurePosixPath
from typing import NamedTuple

import psutil

from nxgrw._base.errors import InputError, TooLargeError

_MEMBERSHIP = Path("/proc/self/cgroup")
_CONTROL_GROUPS = Path("/sys/fs/cgroup")
#: Asking the system for its memory would slow work of this size, which any Python has room for.
TRIVIAL_BYTES = 16 << 20
# No stated limit refuses work of this size.
_ALWAYS_ALLOWED = 1 << 20

_process_limit = ContextVar("process_limit", default=(math.inf, 1))


class _Hierarchy(NamedTuple):
    """Where one version of Linux's control groups keeps its figures."""

    mount: str
    #: Above the second limit, where there is one, a group is slowed almost to a halt.
    limit_files: tuple[str, ...]
    #: The keys in memory.stat for what cannot give way: the processes' own, and files in tmpfs.
    used_keys: tuple[str, ...]


_VERSION_1 = _Hierarchy("memory", ("memory.limit_in_bytes",), ("total_rss", "total_shmem"))
_VERSION_2 = _Hierarchy("", ("memory.max", "memory.high"), ("anon", "shmem"))


def _own_control_groups() -> set[tuple[_Hierarchy, str]]:
    groups = {(_VERSION_1, "/"), (_VERSION_2, "/")}
    with suppress(OSError, ValueError):
        for line in _MEMBERSHIP.read_text().splitlines():
            _, controllers, path = line.split(":", 2)
            if not controllers:
                groups.add((_VERSION_2, path))
            elif "memory" in controllers.split(","):
                groups.add((_VERSION_1, path))
    return groups


def _control_group_room(own_bytes: int) -> Iterator[float]:
    """What each enclosing group has left. A batch system limits a job's group, not the root."""
    for hierarchy, path in _own_control_groups():
        for group in (PurePosixPath(path), *PurePosixPath(path).parents):
            folder = _CONTROL_GROUPS / hierarchy.mount / str(group).lstrip("/")
            for name in hierarchy.limit_files:
                with suppress(OSError, ValueError):
                    limit = int((folder / name).read_text())
                    yield limit - own_bytes
                    # The group's other processes count too, but not its file cache.
                    lines = (folder / "memory.stat").read_text().splitlines()
                    statistics = dict(map(str.split, lines))
                    yield limit - sum(int(statistics.get(key, 0)) for key in hierarchy.used_keys)


@contextmanager
def process_limited_to(most_bytes: float, sharers: int) -> Iterator[None]:
    """A limit that the system does not know, on a process whose room so many tasks share."""
    token = _process_limit.set((most_bytes, sharers))
    try:
        yield
    finally:
        _process_limit.reset(token)


def _stated_room() -> float:
    setting = os.environ.get("NXGRW_MEMORY_GB")
    try:
        return float(setting) * 1e9 if setting else math.inf
    except ValueError:
        raise InputError(f"NXGRW_MEMORY_GB must be a number, not {setting!r}") from None


def available_memory() -> float:
    """Bytes this process may still take, within container, ulimit and NXGRW_MEMORY_GB limits."""
    process = psutil.Process()
    used = process.memory_info()
    limits = [float(psutil.virtual_memory().available), *_control_group_room(used.rss)]
    most_bytes, sharers = _process_limit.get()
    limits += [_stated_room(), (most_bytes - used.rss) / sharers]
    if hasattr(psutil, "RLIMIT_AS"):
        address_space, _ = process.rlimit(psutil.RLIMIT_AS)
        if address_space != psutil.RLIM_INFINITY:
            limits.append(address_space - used.vms)
    return max(min(limits), 0.0)


def spell_count(number: int) -> str:
    """A count for a message. State counts can exceed the range of a float."""
    return f"{number:,}" if number < 10**15 else f"{Decimal(number):.2e}"


def require_memory(needed: float, work: str, alternative: str) -> None:
    """Refuse `work` before anything is allocated for it."""
    if needed <= _ALWAYS_ALLOWED or needed <= min(TRIVIAL_BYTES, _stated_room()):
        return
    available = available_memory()
    if needed > available:
        raise TooLargeError(
            f"{work} needs about {Decimal(int(needed)) / 10**9:.3g} GB of memory, and "
            f"{available / 1e9:.3g} GB are available; {alternative}"
        )
