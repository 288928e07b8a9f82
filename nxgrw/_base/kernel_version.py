"""A digest of all that a kernel's machine code is made from.

Numba compiles into a kernel the helpers that it calls and the values of the constants that it
names, wherever those are defined. So the digest follows a kernel's names, and an edit elsewhere
leaves it as it is.
"""

import hashlib
import inspect
import numbers
import sys
from collections.abc import Iterator
from types import CodeType, FunctionType, ModuleType
from typing import Any

import numpy as np

# Hexadecimal digits of a hash in a file's name. Paths on Windows must stay short.
_DIGITS = 10


def digest(*parts: object) -> str:
    return hashlib.sha256(repr(parts).encode()).hexdigest()[:_DIGITS]


def version_of(function: Any) -> str:
    """The digest of a kernel's function, with the decorators that say how it is compiled."""
    decorators = sys.modules["nxgrw._base.compiling"]
    options = [_instructions(each.__code__) for each in (decorators.kernel, decorators.inline)]
    return digest(options, *_ingredients(function, set()))


def layout_of(kind: Any) -> object:
    """An argument's type with its fields. The name of a named tuple does not tell their order."""
    parts = kind if isinstance(kind, tuple) else getattr(kind, "types", ())
    return str(kind), getattr(kind, "fields", None), [layout_of(part) for part in parts]


def _instructions(value: object) -> object:
    """What a code object does, without its place in the file."""
    if isinstance(value, frozenset):
        return sorted(map(repr, value))
    if not isinstance(value, CodeType):
        return repr(value)
    inner = [_instructions(constant) for constant in value.co_consts]
    return value.co_code, value.co_exceptiontable, value.co_names, value.co_varnames, inner


def _names_in(code: CodeType) -> list[str]:
    inner = (_names_in(constant) for constant in code.co_consts if isinstance(constant, CodeType))
    return [*code.co_names, *(name for names in inner for name in names)]


def _ingredients(function: FunctionType, seen: set[int]) -> Iterator[object]:
    """A function's instructions, and then all that its names and defaults stand for."""
    if id(function) in seen:
        yield function.__qualname__
        return
    seen.add(id(function))
    yield _instructions(function.__code__)
    names = _names_in(function.__code__)
    named = [function.__globals__[name] for name in names if name in function.__globals__]
    enclosed = [cell.cell_contents for cell in function.__closure__ or ()]
    for value in (*named, *enclosed, *(function.__defaults__ or ())):
        yield from _described(value, names, seen)


def _described(value: Any, names: list[str], seen: set[int]) -> Iterator[object]:
    """What a kernel gets from a value. From a module of ours, it gets what it `names`."""
    own_name = value.__name__ if isinstance(value, ModuleType) else getattr(value, "__module__", "")
    is_ours = str(own_name).startswith("nxgrw.")
    if isinstance(value, np.ndarray):
        yield value.dtype.str, value.shape, value.tobytes()
    elif isinstance(value, tuple | list):
        yield getattr(value, "_fields", len(value))
        for part in value:
            yield from _described(part, names, seen)
    elif isinstance(value, numbers.Number):
        yield repr(value)
    elif isinstance(value, ModuleType):
        yield own_name
        if is_ours:
            # A module may lead back to itself, so each name is followed once.
            for name in filter(vars(value).__contains__, names):
                yield from _described(vars(value)[name], [n for n in names if n != name], seen)
    elif (compiled := getattr(value, "py_func", None) or getattr(value, "_defn", None)) is not None:
        # A kernel, an inlined helper or an intrinsic.
        yield sorted(getattr(value, "targetoptions", {}).items())
        yield from _ingredients(compiled, seen)
    elif is_ours and isinstance(value, FunctionType):
        yield from _overloads_in(sys.modules[value.__module__], seen)
    elif hasattr(value, "__name__"):
        yield own_name, value.__name__, getattr(value, "_fields", None)
    else:
        yield repr(value)


def _overloads_in(module: ModuleType, seen: set[int]) -> Iterator[object]:
    """All of a module whose plain function is called, since an overload there takes its place."""
    if id(module) in seen:
        return
    seen.add(id(module))
    yield inspect.getsource(module)
    for value in list(vars(module).values()):
        if isinstance(value, FunctionType) and value.__module__ == module.__name__:
            yield from _ingredients(value, seen)
