"""Where the kernels' machine code is kept, and when it is outdated.

Numba's own cache watches only the file that a kernel is in, though the kernel contains helpers and
constants from others. Here a file's name says which code it was compiled from, and for which
arguments and processor. So no file ever gets another meaning: not after an upgrade, not when
several machines write at once, and not when a write fails half-way.
"""

import functools
import hashlib
import os
import stat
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

_PACKAGE = Path(__file__).parents[1]
# From the lowest. Imports point only down, so a kernel can contain its own layer and those before.
_LAYERS = ("_base", "_engine", "_physics", "_io", "_transport")
# They turn the source into machine code, or supply constants that end up in it.
_LIBRARIES = (numba, llvmlite, np, scipy)
# Hexadecimal digits of a hash in a file's name. Paths on Windows must stay short.
_DIGITS = 12


def _digest(*parts: object) -> str:
    return hashlib.sha256(repr(parts).encode()).hexdigest()[:_DIGITS]


@functools.cache
def _source_digest(folder: Path) -> str:
    """Of the contents, since an installer or a copy can change a file and keep its date."""
    files = sorted(folder.rglob("*.py"))
    if not files:
        raise FileNotFoundError(f"{folder} holds no source")
    digest = hashlib.sha256()
    for file in files:
        digest.update(file.read_bytes())
    return digest.hexdigest()


def _code_version(source: Path) -> str:
    """It changes with anything that a kernel in this file can contain."""
    folders = [_PACKAGE]
    for count, layer in enumerate(_LAYERS, 1):
        if source.is_relative_to(_PACKAGE / layer):
            folders = [_PACKAGE / lower for lower in _LAYERS[:count]]
    versions = [library.__version__ for library in _LIBRARIES]
    return _digest(*map(_source_digest, folders), *versions)


@functools.cache
def _clear_outdated(folder: Path, version: str) -> None:
    """Numba gives each folder of source a cache folder of its own, so all these files are ours."""
    for file in folder.glob("*.nb[ic]"):
        if version not in file.name:
            with suppress(OSError):
                file.unlink()


class _KernelCache(FunctionCache):
    """It only saves time, so no failure of it may end a run."""

    def __init__(self, function: Callable[..., Any]) -> None:
        super().__init__(function)
        self._version = _code_version(Path(function.__code__.co_filename))

    def _choose_files(self, signature: Any, target: Any) -> None:
        processor = target.magic_tuple()
        name = f"{self._impl.filename_base}.{self._version}.{_digest(signature, processor)}"
        self._cache_file = IndexDataCacheFile(self.cache_path, name, self._version)

    def load_overload(self, sig: Any, target_context: Any) -> Any:
        self._choose_files(sig, target_context.codegen())
        try:
            return super().load_overload(sig, target_context)
        except Exception:
            # A damaged file can fail in any way. With its index empty, it is written again.
            with suppress(OSError):
                self.flush()
            return None

    def save_overload(self, sig: Any, data: Any) -> None:
        self._choose_files(sig, data.codegen)
        with suppress(Exception):
            # This comes first, since it makes room on a full disk.
            _clear_outdated(Path(self.cache_path), self._version)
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
