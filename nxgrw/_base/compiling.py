"""The decorators for compiled kernels."""

import sys
from collections.abc import Callable
from typing import Any, TypeVar, cast

import numba
from numba.core import event
from numba.extending import intrinsic

from nxgrw._base.kernel_cache import cache_for
from nxgrw._base.progress import is_shown

_Function = TypeVar("_Function", bound=Callable[..., Any])


class _Announcer(event.Listener):
    """Says once that the wait is for compiling, wherever progress is shown."""

    told = False

    def on_start(self, started: event.Event) -> None:
        # It hears of every function that Numba compiles, and generated ones have no module.
        function = getattr(started.data.get("dispatcher"), "py_func", None)
        ours = str(getattr(function, "__module__", None)).startswith("nxgrw.")
        if ours and not self.told and is_shown():
            self.told = True
            print("nxgrw: compiling for first use; later runs start at once", file=sys.stderr)

    def on_end(self, ended: event.Event) -> None:
        pass


event.register("numba:compile", _Announcer())


def kernel(function: _Function) -> _Function:
    """Compile and cache a function. No fast-math: the error bounds rely on IEEE rounding."""
    compiled: Any = numba.njit(nogil=True, error_model="numpy")(function)
    # In place of the one that `cache=True` would put there.
    compiled._cache = cache_for(function)
    return cast(_Function, compiled)


def inline(function: _Function) -> _Function:
    """Compile a helper into the kernels that call it, sparing reference counts in hot loops."""
    return cast(_Function, numba.njit(inline="always", error_model="numpy")(function))


@intrinsic  # type: ignore[untyped-decorator]
def _fence(_: Any) -> Any:
    def generate(_context: Any, builder: Any, *_call: Any) -> None:
        builder.fence("acq_rel")

    return numba.void(), generate


#: For kernels that share a table: what a thread wrote before this call is seen by any other thread
#: that has seen a later write of it, and has called this too.
memory_fence = cast(Callable[[], None], _fence)
