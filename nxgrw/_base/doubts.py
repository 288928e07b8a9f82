"""Doubts about an input: things in it that can be read in two ways, with different results.

A doubt names its cause and what settles it. A reader reports each one with `doubt` and goes on, so
that the user hears of them all at once. `refuse` then raises them, and `nxgrw info` lists them.
"""

import json
import shlex
from collections.abc import Iterator, Mapping, Sequence
from contextlib import contextmanager
from contextvars import ContextVar

from nxgrw._base.errors import InputError
from nxgrw._base.parameters import flag_of

_gathered: ContextVar[list[str] | None] = ContextVar("doubts", default=None)
_is_a_command: ContextVar[bool] = ContextVar("is_a_command", default=False)


def doubt(message: str) -> None:
    """Hand a doubt to whoever gathers them. If nobody does, it is raised at once."""
    gathered = _gathered.get()
    if gathered is None:
        raise InputError(message)
    gathered.append(message)


@contextmanager
def gathering_doubts() -> Iterator[list[str]]:
    """Collect the doubts of a reading. If that ends in an error, the error names them too."""
    gathered: list[str] = []
    token = _gathered.set(gathered)
    try:
        yield gathered
    except InputError as error:
        if not gathered:
            raise
        raise InputError(_listed([*gathered, str(error)])) from error
    finally:
        _gathered.reset(token)


def refuse(doubts: Sequence[str]) -> None:
    """Raise one error for all the doubts about an input, if there are any."""
    if doubts:
        raise InputError(_listed(doubts))


def _listed(doubts: Sequence[str]) -> str:
    distinct = list(dict.fromkeys(doubts))
    if len(distinct) == 1:
        return distinct[0]
    lines = [f"({number}) {text}." for number, text in enumerate(distinct, 1)]
    return "\n".join([f"{len(distinct)} things in the input must be settled.", *lines])


@contextmanager
def as_a_command() -> Iterator[None]:
    """Within this, `option` spells flags."""
    token = _is_a_command.set(True)
    try:
        yield
    finally:
        _is_a_command.reset(token)


def is_a_command() -> bool:
    return _is_a_command.get()


def option(**keywords: object) -> str:
    """These options, ready to paste into the call or the command that is running.

    >>> option(units={"coupling": "meV"}, directed=True)
    'units={"coupling": "meV"}, directed=True'
    >>> with as_a_command():
    ...     option(columns={"coupling": "t (meV)", "rate": None}, box=[2.6, 2.6, 3.0])
    "--column 'coupling=t (meV)' --column rate=none --box 2.6,2.6,3"
    """
    if is_a_command():
        return shlex.join(word for item in keywords.items() for word in _as_flags(*item))
    return ", ".join(f"{name}={_in_python(value)}" for name, value in keywords.items())


def _as_flags(name: str, value: object) -> list[str]:
    flag = flag_of(name)
    if isinstance(value, bool):
        return [flag if value else flag.replace("--", "--no-")]
    if isinstance(value, Mapping):
        entries = (f"{key}={'none' if entry is None else entry}" for key, entry in value.items())
        return [word for entry in entries for word in (flag, entry)]
    return [flag, ",".join(map(_plain, value if isinstance(value, list) else [value]))]


def _plain(value: object) -> str:
    return f"{value:.12g}" if isinstance(value, float) else str(value)


def _in_python(value: object) -> str:
    if isinstance(value, Mapping):
        entries = (f"{_in_python(key)}: {_in_python(entry)}" for key, entry in value.items())
        return f"{{{', '.join(entries)}}}"
    if isinstance(value, list):
        return f"[{', '.join(map(_in_python, value))}]"
    return json.dumps(value, ensure_ascii=False) if isinstance(value, str) else _plain(value)
