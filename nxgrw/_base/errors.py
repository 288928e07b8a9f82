"""The package's exceptions and warnings."""

import importlib
import sys
import warnings
from collections.abc import Iterator
from contextlib import AbstractContextManager, contextmanager
from contextvars import ContextVar
from pathlib import Path
from types import ModuleType
from typing import NamedTuple

from networkx import NetworkXException, NodeNotFound

_PACKAGE_FOLDER = str(Path(__file__).parent.parent)


class _Listener(NamedTuple):
    messages: list[str]
    #: Whether it keeps them from the user, and from the listeners around it.
    is_silent: bool


#: The innermost first.
_listeners: ContextVar[tuple[_Listener, ...]] = ContextVar("listeners", default=())


class Error(NetworkXException):
    """The base of every error that nxgrw raises. It is a `NetworkXException`."""


class InputError(Error, ValueError):
    """A value, graph or file cannot be used as given."""


class UnknownNodeError(InputError, NodeNotFound):
    """A node is not in the graph. It is NetworkX's `NodeNotFound` too."""


# With its bases in the other order, Dask could not bring it back from a worker.
class TooLargeError(MemoryError, Error):
    """The work would not fit in memory, or is past a stated size limit."""


class AccuracyError(Error, ArithmeticError):
    """No route reached the accuracy asked for, so there is no number to report."""


class MissingExtraError(Error, ImportError):
    """An optional dependency is not installed."""


class ResultWarning(UserWarning):
    """A result needs care in its interpretation."""


class DataWarning(UserWarning):
    """Input was accepted but looks suspicious."""


def warn(message: str, category: type[Warning] = ResultWarning) -> None:
    """Issue a warning that points at the first caller outside the package."""
    if not record_warning(message):
        return
    frame = sys._getframe()
    while frame.f_back is not None and frame.f_code.co_filename.startswith(_PACKAGE_FOLDER):
        frame = frame.f_back
    # `warnings.warn` would show a message once for a line, and hide it for the rest of a loop.
    module = frame.f_globals.get("__name__", "<string>")
    warnings.warn_explicit(message, category, frame.f_code.co_filename, frame.f_lineno, module)


def record_warning(message: str) -> bool:
    """Hand a warning to those who listen, and return whether the user has yet to see it."""
    for listener in _listeners.get():
        if message in listener.messages:
            return False
        listener.messages.append(message)
        if listener.is_silent:
            return False
    return True


def collecting_warnings() -> AbstractContextManager[list[str]]:
    """Gather our warnings instead of issuing them. Unlike `catch_warnings`, safe in threads."""
    return _listening(is_silent=True)


def recording_warnings() -> AbstractContextManager[list[str]]:
    """Gather our warnings, and issue each of them once."""
    return _listening(is_silent=False)


@contextmanager
def _listening(is_silent: bool) -> Iterator[list[str]]:
    listener = _Listener([], is_silent)
    token = _listeners.set((listener, *_listeners.get()))
    try:
        yield listener.messages
    finally:
        _listeners.reset(token)


def import_extra(module: str, extra: str) -> ModuleType:
    """Import an optional dependency, or say how to install it."""
    try:
        return importlib.import_module(module)
    except ImportError as error:
        raise MissingExtraError(
            f"this needs {module.partition('.')[0]}; in the nxgrw clone, run "
            f'pip install ".[{extra}]"'
        ) from error
