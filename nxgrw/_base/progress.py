"""Progress lines on standard error: only when asked for, and only on a terminal."""

import sys
from collections.abc import Iterator
from contextlib import contextmanager
from contextvars import ContextVar
from typing import Any

_wanted = ContextVar("progress_wanted", default=False)


@contextmanager
def show_progress(enabled: bool = True) -> Iterator[None]:
    """Within this block, work that lasts over a second shows progress if stderr is a terminal.

    >>> import nxgrw
    >>> with nxgrw.show_progress():
    ...     result = nxgrw.time_of_flight(nxgrw.lattice((4, 4, 4)))
    """
    token = _wanted.set(enabled)
    try:
        yield
    finally:
        _wanted.reset(token)


def is_shown() -> bool:
    return _wanted.get() and sys.stderr is not None and sys.stderr.isatty()


class Progress:
    """One progress line, as a context manager."""

    def __init__(self, label: str, total: float | None = None, unit: str = "steps") -> None:
        self._bar: Any = None
        if is_shown():
            from tqdm import tqdm

            self._bar = tqdm(desc=label, total=total, unit=f" {unit}", delay=1.0, leave=False)

    def __enter__(self) -> "Progress":
        return self

    def __exit__(self, *exception: object) -> None:
        if self._bar is not None:
            self._bar.close()

    def advance(self, amount: float = 1) -> None:
        if self._bar is not None:
            self._bar.update(amount)

    def note(self, text: str) -> None:
        if self._bar is not None:
            self._bar.set_postfix_str(text, refresh=False)
