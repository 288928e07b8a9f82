"""How much memory there is, and the refusal of work that needs more."""

import os
from collections.abc import Iterator
from contextlib import suppress
from decimal import Decimal
from pathlib import Path, PurePosixPath

import psutil

from nxgrw._base.errors import InputError, TooLargeError

_MEMBERSHIP, _CONTROL_GROUPS = Path("/proc/self/cgroup"), Path("/sys/fs/cgroup")
_TRIVIAL_BYTES = 1 << 20


def _control_group_room(own_bytes: int) -> Iterator[float]:
    """What each enclosing group has left. A batch system limits a job's group, not the root."""
    groups = {("", "/"), ("memory", "/")}
    with suppress(OSError, ValueError):
        for line in _MEMBERSHIP.read_text().splitlines():
            _, controllers, path = line.split(":", 2)
            if not controllers or "memory" in controllers.split(","):
                groups.add((controllers and "memory", path))
    for mount, path in groups:
        for group in (PurePosixPath(path), *PurePosixPath(path).parents):
            folder = _CONTROL_GROUPS / mount / str(group).lstrip("/")
            with suppress(OSError, ValueError):
                limit = int(
                    (folder / ("memory.limit_in_bytes" if mount else "memory.max")).read_text()
                )
                yield limit - own_bytes
                # The group's other processes count too, but not its file cache, which gives way.
                used = dict(map(str.split, (folder / "memory.stat").read_text().splitlines()))
                yield limit - int(used.get("total_rss" if mount else "anon", 0))


def available_memory() -> float:
    """Bytes this process may still take, within container, ulimit and NXGRW_MEMORY_GB limits."""
    process = psutil.Process()
    used = process.memory_info()
    limits = [float(psutil.virtual_memory().available), *_control_group_room(used.rss)]
    if hasattr(psutil, "RLIMIT_AS"):
        address_space = process.rlimit(psutil.RLIMIT_AS)[0]
        if address_space != psutil.RLIM_INFINITY:
            limits.append(address_space - used.vms)
    if setting := os.environ.get("NXGRW_MEMORY_GB"):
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
    if needed > _TRIVIAL_BYTES and needed > (available := available_memory()):
        raise TooLargeError(
            f"{work} needs about {Decimal(int(needed)) / 10**9:.3g} GB of memory, and "
            f"{available / 1e9:.3g} GB are available; {alternative}"
        )
