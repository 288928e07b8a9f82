"""How much memory there is, and the refusal of work that needs more."""

import os
from collections.abc import Iterator
from contextlib import suppress
from decimal import Decimal
from pathlib import Path, PurePosixPath
from typing import NamedTuple

import psutil

from nxgrw._base.errors import InputError, TooLargeError

_MEMBERSHIP = Path("/proc/self/cgroup")
_CONTROL_GROUPS = Path("/sys/fs/cgroup")
# Asking the system for its memory takes longer than work of this size.
_TRIVIAL_BYTES = 1 << 20


class _Hierarchy(NamedTuple):
    """Where one version of Linux's control groups keeps its figures."""

    mount: str
    limit_file: str
    #: The key in memory.stat that counts the processes' own memory, without the file cache.
    used_key: str


_VERSION_1 = _Hierarchy("memory", "memory.limit_in_bytes", "total_rss")
_VERSION_2 = _Hierarchy("", "memory.max", "anon")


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
            with suppress(OSError, ValueError):
                limit = int((folder / hierarchy.limit_file).read_text())
                yield limit - own_bytes
                # The group's other processes count too, but not its file cache, which gives way.
                lines = (folder / "memory.stat").read_text().splitlines()
                statistics = dict(map(str.split, lines))
                yield limit - int(statistics.get(hierarchy.used_key, 0))


def available_memory() -> float:
    """Bytes this process may still take, within container, ulimit and NXGRW_MEMORY_GB limits."""
    process = psutil.Process()
    used = process.memory_info()
    limits = [float(psutil.virtual_memory().available), *_control_group_room(used.rss)]
    if hasattr(psutil, "RLIMIT_AS"):
        address_space, _ = process.rlimit(psutil.RLIMIT_AS)
        if address_space != psutil.RLIM_INFINITY:
            limits.append(address_space - used.vms)
    setting = os.environ.get("NXGRW_MEMORY_GB")
    if setting:
        try:
            limits.append(float(setting) * 1e9)
        except ValueError:
            raise InputError(f"NXGRW_MEMORY_GB must be a number, not {setting!r}") from None
    return max(min(limits), 0.0)


def spell_count(number: int) -> str:
    """A count for a message. State counts can exceed the range of a float."""
    return f"{number:,}" if number < 10**15 else f"{Decimal(number):.2e}"


def require_memory(needed: float, work: str, alternative: str) -> None:
    """Refuse `work` before anything is allocated for it."""
    if needed <= _TRIVIAL_BYTES:
        return
    available = available_memory()
    if needed > available:
        raise TooLargeError(
            f"{work} needs about {Decimal(int(needed)) / 10**9:.3g} GB of memory, and "
            f"{available / 1e9:.3g} GB are available; {alternative}"
        )
