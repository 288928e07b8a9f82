"""Saying what is wrong with a file of atoms that a parser has failed on.

The parsers' own words are about their variables and options, and seldom name a line. So the file is
looked through once more, for the first line that is not what its format has there.
"""

import re
from collections.abc import Callable, Iterator
from contextlib import contextmanager, suppress
from pathlib import Path

from nxgrw._base.errors import Error, InputError
from nxgrw._io import content

_NUMBER = r"[-+]?(\d+\.?\d*|\.\d+)([eEdD][-+]?\d+)?"
_WHOLE_FILES = {
    "LAMMPSDUMP": "a LAMMPS dump with NUMBER OF ATOMS, BOX BOUNDS and ATOMS in each frame",
    "DATA": "a LAMMPS data file with its box, a mass for each type, and bonds between its atoms",
    "XYZ": "an XYZ file whose Properties include pos, and whose Lattice has nine numbers",
    "NCDF": "NetCDF with Amber's coordinates; in LAMMPS, dump id, x, y and z",
}
# In bytes.
_SMALL_FILE = 10**7
#: A pattern for a whole line, and the same in words.
_Expected = tuple[str, str]
_ANYTHING = (".*", "")
_COUNT = (r"\s*\d+\s*", "the number of atoms")


class Unreadable(ValueError):
    """Its message is ours, and follows the file's name."""


def _numbers(fewest: int, most: int, what: str) -> _Expected:
    return rf"\s*({_NUMBER}(\s+|$)){{{fewest},{most}}}(#.*)?", what


def _dump(lines: list[str]) -> Iterator[_Expected]:
    row = _ANYTHING
    for line in lines:
        if not line.startswith("ITEM"):
            yield row
            continue
        titles = "TIMESTEP|TIME|UNITS|NUMBER OF ATOMS|BOX BOUNDS|ATOMS"
        yield rf"ITEM: ({titles})\b.*", f"ITEM: and one of {titles.replace('|', ', ')}"
        row = _COUNT if "NUMBER" in line else _ANYTHING
        if "BOX" in line:
            row = _numbers(2, 4, "the bounds of the box")
        elif line.startswith("ITEM: ATOMS"):
            columns = line.split()[2:]
            cells = [r"\S+" if re.match("element|type", name) else _NUMBER for name in columns]
            row = r"\s*" + r"\s+".join(cells) + r"\s*", f"an atom's {' '.join(columns)}"


def _data(lines: list[str]) -> Iterator[_Expected]:
    rows = {
        "Masses": (rf"\s*\S+\s+{_NUMBER}\s*(#.*)?", "a type and its mass"),
        "Atoms": (rf"\s*\d+(\s+\S+){{1,2}}(\s+{_NUMBER}){{3,7}}\s*(#.*)?", "an atom's numbers"),
        "Bonds": (r"\s*\d+\s+\S+\s+\d+\s+\d+\s*(#.*)?", "a bond's number, type and two atoms"),
    }
    row = _ANYTHING
    widths: set[int] = set()
    # The first line is a title.
    yield _ANYTHING
    for line in lines[1:]:
        words = line.partition("#")[0].split()
        is_title = bool(words) and all(word.isalpha() for word in words)
        if is_title:
            row = rows.get(" ".join(words), _ANYTHING)
            widths = set()
        elif words and row is not _ANYTHING:
            widths.add(len(words))
        if len(widths) > 1:
            yield "$^", "as many values as the line before it"
        elif words[-2:] in (["xlo", "xhi"], ["ylo", "yhi"], ["zlo", "zhi"]):
            yield rf"\s*({_NUMBER}\s+){{2}}[xyz]lo.*", "two bounds of the box"
        elif words[-3:] == ["xy", "xz", "yz"]:
            yield rf"\s*({_NUMBER}\s+){{3}}xy.*", "three tilts of the box"
        else:
            yield row if words and not is_title else _ANYTHING


def _xyz(lines: list[str]) -> Iterator[_Expected]:
    start = 0
    while start < len(lines):
        yield from (_COUNT, _ANYTHING)
        count = int(lines[start])
        atom = rf"(.*\s)?({_NUMBER}(\s+|$)){{3}}.*", "an atom with its three coordinates"
        yield from (atom for _ in range(count))
        start += count + 2


def _gro(lines: list[str]) -> Iterator[_Expected]:
    start = 0
    while start + 1 < len(lines):
        yield from (_ANYTHING, _COUNT)
        count = int(lines[start + 1])
        atom = r"[ \d]{4}\d.{15}( *-?\d*\.\d+){3}.*", "an atom in the fixed columns of a .gro file"
        yield from (atom for _ in range(count))
        yield r"( *-?\d*\.?\d+){3}(( *-?\d*\.?\d+){6})?\s*", "the 3 or 9 numbers of the box"
        start += count + 3


def _pdb(lines: list[str]) -> Iterator[_Expected]:
    records = {
        "ATOM": (r".{30}( *-?\d*\.\d+){3}.*", "three coordinates in the columns 31 to 54"),
        "CRYS": (r"CRYST1(( *\d*\.?\d+){6}.*|\s*)", "three lengths and three angles"),
    }
    return (records.get(line[:4].replace("HETA", "ATOM"), _ANYTHING) for line in lines)


_LAYOUTS: dict[str, Callable[[list[str]], Iterator[_Expected]]] = {
    "LAMMPSDUMP": _dump,
    "DATA": _data,
    "XYZ": _xyz,
    "GRO": _gro,
    "PDB": _pdb,
}


def _first_odd_line(path: Path, format_name: str) -> str | None:
    if format_name not in _LAYOUTS:
        return None
    # A file that is too large or too broken to look through gets no line number.
    with suppress(Error, ValueError):
        lines = content.read_text(path).text.rstrip().split("\n")
        expectations = zip(lines, _LAYOUTS[format_name](lines), strict=False)
        for number, (line, (pattern, expected)) in enumerate(expectations, 1):
            if not re.fullmatch(pattern, line):
                return f"line {number} should have {expected}, but is {line.strip()[:60]!r}"
    return None


@contextmanager
def explained(path: Path, format_name: str) -> Iterator[None]:
    """Turn a parser's failure into an error that names the file, the line and what was expected."""
    try:
        yield
    except InputError as error:
        # Such as "no cell has these angles", which does not know the file.
        if str(path) in str(error):
            raise
        raise InputError(f"{path}: {error}") from error
    except (Error, Warning):
        raise
    except Exception as error:
        # From a small file, that is a damaged count of atoms or frames.
        if isinstance(error, MemoryError) and path.stat().st_size > _SMALL_FILE:
            raise
        expected = _WHOLE_FILES.get(format_name, f"a whole file in the format {format_name}")
        reason = _first_odd_line(path, format_name) or f"it is cut short, damaged or not {expected}"
        if isinstance(error, Unreadable):
            reason = str(error)
        raise InputError(f"{path} cannot be read as atoms: {reason}") from error
