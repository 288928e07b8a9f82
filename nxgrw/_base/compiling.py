"""The decorators for compiled kernels, and where their machine code is kept."""

import functools
import os
import stat
import sys
import tempfile
from collections.abc import Callable
from contextlib import suppress
from pathlib import Path
from typing import Any, TypeVar, cast

import numba
from numba.core import event

from nxgrw._base.progress import is_shown

_Function = TypeVar("_Function", bound=Callable[..., Any])
_compile = functools.partial(numba.njit, nogil=True, error_model="numpy")


class _Announcer(event.Listener):
    """Says once that the wait is for compiling, wherever progress is shown."""

    told = False

    def on_start(self, started: Any) -> None:
        # It hears of every function that Numba compiles, and generated ones have no module.
        function = getattr(started.data.get("dispatcher"), "py_func", None)
        ours = str(getattr(function, "__module__", None)).startswith("nxgrw.")
        if ours and not self.told and is_shown():
            self.told = True
            print("nxgrw: compiling for first use; later runs start at once", file=sys.stderr)

    def on_end(self, ended: Any) -> None:
        pass


event.register("numba:compile", _Announcer())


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


def kernel(function: _Function) -> _Function:
    """Compile and cache a function. No fast-math: the error bounds rely on IEEE rounding."""
    # Numba refuses if it can write neither beside the package nor in the user's home.
    with suppress(RuntimeError):
        return cast(_Function, _compile(cache=True)(function))
    config: Any = numba.config
    usual = config.CACHE_DIR
    config.CACHE_DIR = _private_folder() or ""
    try:
        return cast(_Function, _compile(cache=True)(function))
    except RuntimeError:
        return cast(_Function, _compile()(function))
    finally:
        config.CACHE_DIR = usual


def inline(function: _Function) -> _Function:
    """Compile a helper into the kernels that call it, sparing reference counts in hot loops."""
    return cast(_Function, numba.njit(inline="always", error_model="numpy")(function))
