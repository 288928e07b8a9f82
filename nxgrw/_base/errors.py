"""The package's exceptions and warnings."""

import importlib
import inspect
import warnings
from collections.abc import Iterator
from contextlib import contextmanager
from contextvars import ContextVar
from pathlib import Path
from types import ModuleType

from networkx import NetworkXException

_PACKAGE_FOLDER = str(Path(__file__).parent.parent)
_collected: ContextVar[list[str] | None] = ContextVar("warnings", default=None)


class Error(NetworkXException):
    """The base of every error that nxgrw raises."""


class InputError(Error, ValueError):
    """A value, graph or file cannot be used as given."""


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
    if (collected := _collected.get()) is not None:
        collected.append(message)
        return
    frame, level = inspect.currentframe(), 1
    while frame is not None and frame.f_code.co_filename.startswith(_PACKAGE_FOLDER):
        frame, level = frame.f_back, level + 1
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
