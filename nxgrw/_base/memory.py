"""How much memory there is, and the refusal of work that needs more."""

import os
from contextlib import suppress
from decimal import Decimal
from pathlib import Path

import psutil

from nxgrw._base.errors import InputError, TooLargeError

_CGROUP_LIMITS = ("/sys/fs/cgroup/memory.max", "/sys/fs/cgroup/memory/memory.limit_in_bytes")
_TRIVIAL_BYTES = 1 << 20


def available_memory() -> float:
    """Bytes this process may still take, within container, ulimit and NXGRW_MEMORY_GB limits."""
    process = psutil.Process()
    used = process.memory_info()
    limits = [float(psutil.virtual_memory().available)]
    for path in _CGROUP_LIMITS:
        with suppress(OSError, ValueError):
            limits.append(int(Path(path).read_text()) - used.rss)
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
