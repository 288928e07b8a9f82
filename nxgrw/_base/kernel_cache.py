"""Where the kernels' machine code is kept, and when it is outdated.

Numba's own cache watches only the file that a kernel is in, though the kernel contains helpers and
constants from others. Here a file's name says which code it was compiled from, and for which
Python, arguments and processor. So no file ever gets another meaning: not after an upgrade, not
when several machines write at once, and not when a write fails half-way.
"""

import functools
import os
import re
import stat
import sys
import tempfile
from collections.abc import Callable
from contextlib import suppress
from pathlib import Path
from typing import Any

import llvmlite
import numba
import numpy as np
import scipy
from numba.core.caching import FunctionCache, IndexDataCacheFile, NullCache
from numba.core.runtime import rtsys

from nxgrw._base.kernel_version import digest, layout_of, version_of

# They turn the source into machine code, or supply constants that end up in it.
_LIBRARIES = (numba, llvmlite, np, scipy)
# Each Python with its libraries has files of its own, and leaves those of others alone.
_ENVIRONMENT = digest(sys.version, *(library.__version__ for library in _LIBRARIES))
# MODULE.KERNEL.ENVIRONMENT.VERSION.ARGUMENTS, and then Numba's suffixes.
_OUR_NAME = re.compile(r"\w+\.\w+(\.[0-9a-f]{10}){3}\.")


class _KernelCache(FunctionCache):
    """It only saves time, so no failure of it may end a run."""

    def __init__(self, function: Callable[..., Any]) -> None:
        super().__init__(function)
        self._function = function
        module = Path(function.__code__.co_filename).stem
        self._stem = f"{module}.{function.__name__}.{_ENVIRONMENT}."

    def _choose_files(self, signature: Any, target: Any) -> None:
        # Not before now, since a kernel may call helpers that are defined after it.
        self._version = version_of(self._function)
        arguments = digest(layout_of(signature), target.magic_tuple())
        name = f"{self._stem}{self._version}.{arguments}"
        self._cache_file = IndexDataCacheFile(self.cache_path, name, self._version)

    def _clear_outdated(self) -> None:
        """Delete this kernel's other versions, and files that are named in an older way.

        Numba gives each folder of source a cache folder of its own, so all these files are ours.
        """
        for file in Path(self.cache_path).glob("*.nb[ic]"):
            is_replaced = file.name.startswith(self._stem) and self._version not in file.name
            if is_replaced or not _OUR_NAME.match(file.name):
                with suppress(OSError):
                    file.unlink()

    def load_overload(self, sig: Any, target_context: Any) -> Any:
        try:
            self._choose_files(sig, target_context.codegen())
            # Numba would first load all that it needs to compile, which takes longer than a small
            # solve. Machine code needs only its allocator.
            rtsys.initialize(target_context)
            return self._load_overload(sig, target_context)
        except Exception:
            # A damaged file can fail in any way. With its index empty, it is written again.
            with suppress(OSError):
                self.flush()
            return None

    def save_overload(self, sig: Any, data: Any) -> None:
        with suppress(Exception):
            self._choose_files(sig, data.codegen)
            # This comes first, since it makes room on a full disk.
            self._clear_outdated()
            super().save_overload(sig, data)


@functools.cache
def _private_folder() -> str | None:
    """A temporary folder that only this user can write, since Numba runs what it finds there."""
    with suppress(OSError, AttributeError):
        folder = Path(tempfile.gettempdir(), f"nxgrw-kernels-{os.getuid()}")
        folder.mkdir(0o700, exist_ok=True)
        facts = folder.lstat()
        is_own_folder = stat.S_ISDIR(facts.st_mode) and facts.st_uid == os.getuid()
        is_open_to_others = facts.st_mode & (stat.S_IRWXG | stat.S_IRWXO)
        if is_own_folder and not is_open_to_others:
            return str(folder)
    return None


def cache_for(function: Callable[..., Any]) -> Any:
    """In the first place that can be written. With none, every run compiles."""
    # Numba refuses if it can write neither beside the package nor in the user's home.
    with suppress(RuntimeError, OSError):
        return _KernelCache(function)
    config: Any = numba.config
    usual = config.CACHE_DIR
    config.CACHE_DIR = _private_folder() or ""
    try:
        return _KernelCache(function)
    except (RuntimeError, OSError):
        return NullCache()
    finally:
        config.CACHE_DIR = usual
