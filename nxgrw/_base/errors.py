"""The package's exceptions and warnings."""

import importlib
import inspect
import sys
import warnings
from collections.abc import Iterator
from contextlib import contextmanager
from contextvars import ContextVar
from pathlib import Path
from types import ModuleType

_PACKAGE_FOLDER = str(Path(__file__).parent.parent)
_collected: ContextVar[list[str] | None] = ContextVar("warnings", default=None)


class _UntilNetworkX(Exception):
    """Holds the place of `NetworkXException`, whose import takes longer than a small solve."""


class Error(_UntilNetworkX):
    """The base of every error that nxgrw raises. It is a `NetworkXException`."""

    def __init__(self, *arguments: object) -> None:
        super().__init__(*arguments)
        # Only code that has imported NetworkX can catch its exception.
        if "networkx" in sys.modules:
            join_networkx()


def join_networkx() -> None:
    from networkx import NetworkXException, NodeNotFound

    if not issubclass(Error, NetworkXException):
        Error.__bases__ = (NetworkXException,)
        UnknownNodeError.__bases__ = (InputError, NodeNotFound)


class InputError(Error, ValueError):
    """A value, graph or file cannot be used as given."""


class UnknownNodeError(InputError):
    """A node is not in the graph. It is NetworkX's `NodeNotFound` too."""


class TooLargeError(Error, MemoryError):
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
    collected = _collected.get()
    if collected is not None:
        collected.append(message)
        return
    frame = inspect.currentframe()
    level = 1
    while frame is not None and frame.f_code.co_filename.startswith(_PACKAGE_FOLDER):
        frame = frame.f_back
        level += 1
    warnings.warn(message, category, stacklevel=level)


@contextmanager
def collecting_warnings() -> Iterator[list[str]]:
    """Gather our warnings instead of issuing them. Unlike `catch_warnings`, safe in threads."""
    messages: list[str] = []
    token = _collected.set(messages)
    try:
        yield messages
    finally:
        _collected.reset(token)


def import_extra(module: str, extra: str) -> ModuleType:
    """Import an optional dependency, or say how to install it."""
    try:
        return importlib.import_module(module)
    except ImportError as error:
        raise MissingExtraError(
            f"this needs {module.partition('.')[0]}; in the nxgrw clone, run "
            f'pip install ".[{extra}]"'
        ) from error
