"""LAMMPS dumps, and the header of its data files.

MDAnalysis drops a box's walls, its origin and its unit, and refuses several ordinary dumps. The
layouts are those of the `dump` and `read_data` commands in the LAMMPS manual.
"""

import re
from collections.abc import Iterator
from typing import IO, NamedTuple

import numpy as np
from scipy import constants

from nxgrw._base.arrays import Floats
from nxgrw._base.errors import InputError
from nxgrw._base.units import NM_PER_ANGSTROM
from nxgrw._io.atoms.damage import Unreadable
from nxgrw._io.atoms.records import Frame, Topology
from nxgrw._io.atoms.text_frames import TextFrames, numbers_in, words_in

#: By units style. "lj" has no unit of length.
NM_PER_LENGTH = {
    "real": NM_PER_ANGSTROM,
    "metal": NM_PER_ANGSTROM,
    "nano": 1.0,
    "electron": constants.value("Bohr radius") / constants.nano,
    "micro": 1e3,
    "cgs": 1e7,
    "si": 1e9,
}
# Unwrapped and plain, and both in fractions of the cell.
_COORDINATES = ("{}u", "{}su", "{}", "{}s")
_IMAGE_FLAGS = ("ix", "iy", "iz")
_ATOM_STYLES = {
    "full": "id resid type charge x y z",
    **dict.fromkeys(("molecular", "bond", "angle"), "id resid type x y z"),
    "atomic": "id type x y z",
    "charge": "id type charge x y z",
}
# The shortest row has five values without them, and the longest seven.
_FEWEST_WITH_FLAGS = 8
_OTHER_ATOM_STYLES = ("hybrid", "sphere", "ellipsoid", "dipole", "template", "line", "tri", "body")
# A line of words alone, perhaps with a comment, starts a section of a data file.
_SECTION_TITLE = re.compile(r"(?m)^((?:[A-Za-z][\w-]*[ \t]*)++)(#.*)?$")
_SECTIONS_NEEDED = ("Atom Type Labels", "Masses", "Atoms", "Bonds")


class _Item(NamedTuple):
    #: Those after its title.
    words: list[str]
    rows: list[str]


class Dump(TextFrames):
    def __init__(self, name: str, stream: IO[bytes]) -> None:
        # Only the first frame states it.
        self._units_style: str | None = None
        super().__init__(name, stream)

    def _lines_left(self, lines: Iterator[bytes]) -> int:
        count = None
        line = next(lines)
        while not line.startswith(b"ITEM: ATOMS"):
            if line.startswith(b"ITEM: NUMBER OF ATOMS"):
                count = int(next(lines))
            elif line.startswith(b"ITEM: UNITS"):
                self._units_style = next(lines).decode("ascii", "replace").strip()
            line = next(lines)
        if count is None:
            raise ValueError("it has no ITEM: NUMBER OF ATOMS")
        return count

    def _items(self, lines: list[str]) -> dict[str, _Item]:
        """The "box", and the "atoms" sorted by id."""
        items = {}
        for place, line in enumerate(lines):
            if line.startswith("ITEM: BOX BOUNDS"):
                items["box"] = _Item(line.split()[3:], lines[place + 1 : place + 4])
            elif line.startswith("ITEM: ATOMS"):
                columns = line.split()[2:]
                rows = lines[place + 1 :]
                if "id" not in columns:
                    raise InputError(f"{self._name} has no column id, so its atoms have no order")
                order = np.argsort(numbers_in(rows, [columns.index("id")])[:, 0])
                items["atoms"] = _Item(columns, [rows[atom] for atom in order.tolist()])
                break
        return items

    def _parse(self, lines: list[str]) -> Frame:
        items = self._items(lines)
        words, bounds = items["box"]
        columns, rows = items["atoms"]
        vectors, origin = _dump_box(words, np.array([row.split() for row in bounds], float))
        boundaries = [word == "pp" for word in words if re.fullmatch("[pfsm]{2}", word)]
        for form in _COORDINATES:
            names = [form.format(axis) for axis in "xyz"]
            if set(names) <= set(columns):
                positions = numbers_in(rows, list(map(columns.index, names)))
                # Scaled coordinates, such as xs, are fractions of the cell.
                if "s" in form:
                    positions = origin + positions @ vectors
                periodic = tuple(boundaries) or None
                frame = Frame(positions, vectors, origin, periodic, self._units_style)
                if "u" in form:
                    return frame._replace(is_unwrapped=True)
                if set(_IMAGE_FLAGS) <= set(columns):
                    return frame.with_images(
                        numbers_in(rows, list(map(columns.index, _IMAGE_FLAGS)))
                    )
                return frame
        raise InputError(f"{self._name} has no coordinates: its columns are {' '.join(columns)}")

    def topology(self) -> Topology:
        columns, rows = self._items(self._lines(0))["atoms"]
        text = {
            name: words_in(rows, columns.index(name))
            for name in ("mol", "mass", "element", "type")
            if name in columns
        }
        numbers = text["mol"].astype(np.int64) if "mol" in text else None
        elements = text.get("element")
        # LAMMPS writes C for every type that it was not told the element of.
        if elements is not None and set(elements) == {"C"} and len(set(text.get("type", ()))) > 1:
            elements = None
        return Topology(
            len(rows),
            residues=numbers,
            residue_numbers=numbers,
            masses=text["mass"].astype(float) if "mass" in text else None,
            elements=elements,
            names=text.get("type"),
        )


def _dump_box(words: list[str], rows: Floats) -> tuple[Floats, Floats]:
    if "abc" in words:
        return rows[:, :3], rows[:, 3]
    xy, xz, yz = rows[:, 2] if "xy" in words else (0.0, 0.0, 0.0)
    # The rows bound a tilted box from outside.
    tilts = np.array([[0, xy, xz, xy + xz], [0, yz, 0, 0], [0, 0, 0, 0]])
    low = rows[:, 0] - tilts.min(axis=1)
    high = rows[:, 1] - tilts.max(axis=1)
    return _tilted(high - low, xy, xz, yz), low


def _tilted(lengths: Floats, xy: float, xz: float, yz: float) -> Floats:
    return np.diag(lengths) + np.array([[0, 0, 0], [xy, 0, 0], [xz, yz, 0]])


def plain_data(text: str) -> str:
    """A data file with only what we need, laid out as `write_data` does.

    LAMMPS itself takes any title, indented lines, comments anywhere, and sections of a fix's own.
    """
    title, _, rest = text.partition("\n")
    header, *parts = _SECTION_TITLE.split(re.sub(r"(?m)^[ \t]+", "", rest))
    blocks = [f"# {title}", header]
    for words, comment, body in zip(parts[::3], parts[1::3], parts[2::3], strict=True):
        name = " ".join(words.split())
        if name in _SECTIONS_NEEDED:
            rows = filter(None, (row.partition("#")[0].strip() for row in body.split("\n")))
            # That of the atoms names their style.
            blocks += [f"{name} {comment or ''}" if name == "Atoms" else name, "\n".join(rows)]
    return "\n\n".join(blocks) + "\n"


def _header_numbers(text: str, keyword: str) -> Floats | None:
    pattern = r"^([^#\n]+)[ \t]" + keyword.replace(" ", r"[ \t]+") + r"\b"
    # The first line is a title, and the atoms would take long to search.
    header = text.partition("\nAtoms")[0].partition("\n")[2]
    found = re.search(pattern, header, re.MULTILINE)
    return None if found is None else np.array(found[1].split(), float)


def with_data_header(frame: Frame, text: str) -> Frame:
    """The frame with the box and the units that a data file states."""
    if _header_numbers(text, "avec") is not None:
        vectors = np.array([_header_numbers(text, f"{name}vec") for name in "abc"])
        origin = _header_numbers(text, "abc origin")
    else:
        origin, high = np.array([_header_numbers(text, f"{a}lo {a}hi") for a in "xyz"]).T
        tilts = _header_numbers(text, "xy xz yz")
        vectors = _tilted(high - origin, *(np.zeros(3) if tilts is None else tilts))
    stated = re.match(r".*\bunits\s*=\s*(\w+)", text)
    style = stated[1] if stated else None
    frame = frame._replace(vectors=vectors, origin=origin, units_style=style, unit=None)

    # Image flags are three whole numbers after the coordinates, where the style has room for them.
    rows = [row.partition("#")[0].split() for row in _section(text, "Atoms").splitlines()]
    rows = sorted(filter(None, rows), key=lambda row: int(row[0]))
    if len(rows) != len(frame.positions) or min(map(len, rows), default=0) < _FEWEST_WITH_FLAGS:
        return frame
    return frame.with_images(np.array([row[-3:] for row in rows], float))


def _section(text: str, title: str) -> str:
    """Its rows, which follow an empty line and end at the next."""
    found = re.search(rf"(?m)^{title}\b.*\n\s*\n((?:.*\S.*\n?)*)", text)
    return found[1] if found else ""


def without_label_sections(text: str) -> str:
    """A data file for MDAnalysis, which knows no type labels. Each mass gets both of its names."""
    labels = [row.split()[:2] for row in _section(text, "Atom Type Labels").splitlines()]
    masses = _section(text, "Masses")
    if labels and masses:
        by_name = dict(row.split()[:2] for row in masses.splitlines())
        for number, label in labels:
            by_name[number] = by_name[label] = by_name.get(number) or by_name[label]
        rows = "".join(f"{name} {mass}\n" for name, mass in by_name.items())
        text = re.sub(r"(?m)^Masses\b.*\n\s*\n(.*\S.*\n?)*", lambda _: f"Masses\n\n{rows}", text)
    return re.sub(r"(?m)^\w+ Type Labels\b.*\n\s*\n(.*\S.*\n?)*", "", text)


def with_plain_box(text: str) -> str:
    """A data file for MDAnalysis, which knows no general triclinic box. Its box is not used."""
    if _header_numbers(text, "avec") is None:
        return text
    for vector, axis in zip("abc", "xyz", strict=True):
        text = re.sub(rf"(?m)^.*\b{vector}vec\b.*", f"0 1 {axis}lo {axis}hi", text)
    return re.sub(r"(?m)^.*\babc\s+origin\b.*", "", text)


def atom_columns(text: str) -> str:
    """For MDAnalysis, which would take any style's second column for the molecule."""
    pattern = r"^Atoms[ \t]*(?:#[ \t]*(?P<style>\w+))?.*\n\s*(?P<row>[^#\s][^#\n]*)"
    section = re.search(pattern, text, re.MULTILINE)
    if section is None:
        raise Unreadable("it has no Atoms section, or an empty one")
    style = section["style"]
    row = section["row"].split()
    if style in _OTHER_ATOM_STYLES:
        raise Unreadable(
            f"it has atom_style {style}, and only {', '.join(_ATOM_STYLES)} are read; give a "
            "dump with the columns id, mol, mass, x, y and z"
        )
    # A row's length must fit the style: alone, or with three image flags.
    fitting = [
        name for name, names in _ATOM_STYLES.items() if len(row) - len(names.split()) in (0, 3)
    ]
    if style not in _ATOM_STYLES and fitting:
        style = "charge" if "charge" in fitting and "." in row[2] else fitting[0]
    if style not in fitting:
        raise Unreadable(f"its first atom has {len(row)} values, which do not fit its atom_style")
    return _ATOM_STYLES[style]


def check_counts(name: str, text: str, topology: Topology) -> list[str]:
    """Refuse too few atoms, and return a doubt for too few bonds.

    MDAnalysis reads what there is of a file, and drops all bonds if one names no atom.
    """
    atoms, bonds = (_header_numbers(text, items) for items in ("atoms", "bonds"))
    if atoms is not None and atoms[0] != topology.size:
        raise InputError(
            f"{name} should have {atoms[0]:,.0f} atoms, but {topology.size:,} can be read; is it "
            "cut short?"
        )
    # MDAnalysis counts a repeated bond once.
    read = len(_section(text, "Bonds").splitlines()) if len(topology.bonds) else 0
    if bonds is None or bonds[0] == read:
        return []
    return [
        f"{name} should have {bonds[0]:,.0f} bonds, but {read:,} can be read, so it may be cut "
        "short; mend its section Bonds, or their number in its header"
    ]
