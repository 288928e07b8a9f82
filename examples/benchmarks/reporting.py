"""Measuring time and memory, and printing Markdown tables. It needs Linux or macOS."""

import resource
import subprocess
import sys
import time
from collections.abc import Callable
from pathlib import Path
from typing import Any

from numba.core import event

BYTES_PER_UNIT = 1 if sys.platform == "darwin" else 1024
# A child's peak memory starts from its parent's, so a small process stands between the two.
LAUNCHER = """
import resource, subprocess, sys, time
began = time.perf_counter()
subprocess.run(sys.argv[1:], stdout=subprocess.DEVNULL, check=True)
print(time.perf_counter() - began, resource.getrusage(resource.RUSAGE_CHILDREN).ru_maxrss)
"""


def row(*cells: Any) -> None:
    print("| " + " | ".join(map(str, cells)) + " |", flush=True)


def table(*headings: str) -> None:
    print()
    row(*headings)
    row(*["---"] * len(headings))


def timed(call: Callable[[], Any], seconds: float = 1.0) -> tuple[float, Any]:
    """The best of as many calls as fit in so many seconds, and at least one.

    A call that compiles a kernel does not count.
    """
    times: list[float] = []
    while sum(times) < seconds:
        with event.install_recorder("numba:compile") as compiling:
            began = time.perf_counter()
            result = call()
            took = time.perf_counter() - began
        if not compiling.buffer:
            times.append(took)
    return min(times), result


def peak_gigabytes() -> float:
    # Linux hands the parent's peak on to ru_maxrss, but not to VmHWM.
    if (status := Path("/proc/self/status")).exists():
        return int(status.read_text().split("VmHWM:")[1].split()[0]) * 1024 / 1e9
    return resource.getrusage(resource.RUSAGE_SELF).ru_maxrss * BYTES_PER_UNIT / 1e9


def in_a_process(arguments: list[Any], folder: Path | None = None) -> tuple[float, float]:
    """The seconds and peak gigabytes of Python with these arguments."""
    command = [sys.executable, "-S", "-c", LAUNCHER, sys.executable, *map(str, arguments)]
    done = subprocess.run(command, capture_output=True, text=True, cwd=folder, check=False)
    if done.returncode:
        raise SystemExit(f"{arguments} failed: {done.stderr}")
    seconds, peak = map(float, done.stdout.split())
    return seconds, peak * BYTES_PER_UNIT / 1e9
