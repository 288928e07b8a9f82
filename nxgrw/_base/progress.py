"""Progress lines on standard error: only when asked for, and only on a terminal."""

from __future__ import annotations

import math
import sys
from collections.abc import Iterator
from contextlib import contextmanager
from contextvars import ContextVar
from typing import TYPE_CHECKING, Self

if TYPE_CHECKING:
    from tqdm import tqdm

from nxgrw._base import checks

_wanted = ContextVar("progress_wanted", default=False)


@contextmanager
def show_progress(enabled: bool = True) -> Iterator[None]:
    """Show the progress of long work within a ``with`` block.

    A bar appears for work that lasts over a second, if standard error is a terminal.

    Parameters
    ----------
    enabled : bool
        False hides it again.

    Yields
    ------
    None
        Nothing.

    Examples
    --------
    >>> import nxgrw
    >>> with nxgrw.show_progress():
    ...     result = nxgrw.time_of_flight(nxgrw.lattice((4, 4, 4)))
    """
    token = _wanted.set(checks.flag("enabled", enabled))
    try:
        yield
    finally:
        _wanted.reset(token)


def is_shown() -> bool:
    return _wanted.get() and sys.stderr is not None and sys.stderr.isatty()


class Progress:
    """One progress line, as a context manager."""

    def __init__(self, label: str, total: float | None = None, unit: str = "steps") -> None:
        self._bar: tqdm | None = None
        if is_shown():
            from tqdm import tqdm as bar

            self._bar = bar(desc=label, total=total, unit=f" {unit}", delay=1.0, leave=False)

    def __enter__(self) -> Self:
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


class Convergence(Progress):
    """A line that shows how many of the digits that an iteration must gain it has gained."""

    def __init__(self, label: str) -> None:
        super().__init__(label, 1, "digits")
        self._iterations = 0
        self._furthest = 1.0
        if self._bar is not None:
            self._bar.bar_format = "{l_bar}{bar}| {n:.1f}/{total:.1f} digits [{elapsed}{postfix}]"
            self._bar.miniters = 0

    def report(self, distance: float) -> None:
        """After an iteration whose error is still `distance` times its goal."""
        if self._bar is not None and 0 < distance < math.inf:
            self._iterations += 1
            self._furthest = max(self._furthest, distance)
            self._bar.total = max(math.log10(self._furthest), 0.1)
            self._bar.n = math.log10(self._furthest / max(distance, 1.0))
            self.note(f"{self._iterations} iterations")
            self._bar.update(0)
