"""What MDAnalysis drops from text files: cells, how they lie in space, and the ends of chains."""

import itertools
import re
from collections.abc import Iterable
from typing import NamedTuple

import numpy as np

from nxgrw._io.atoms.damage import Unreadable
from nxgrw._io.atoms.records import Frame, vectors_from_angles

# By DL_POLY's key for the boundaries. The others are shapes that no three vectors describe.
_DL_POLY_PERIODIC = {
    **dict.fromkeys((1, 2, 3), (True, True, True)),
    6: (True, True, False),
}
# Where a, b, c, α, β and γ begin, and where the last ends.
_CRYST1_COLUMNS = (6, 15, 24, 33, 40, 47, 54)
# Lines of atoms differ in length by their element and their charge.
_VARYING_WIDTH = 3
# Space group 1 is P 1.
_CRYSIN = re.compile(
    r"^@<TRIPOS>CRYSIN\s+(?P<cell>(?:\S+\s+){5}\S+)[ \t]*(?P<group>\d*)", re.MULTILINE
)


class PdbRecords(NamedTuple):
    #: The vectors of each model. One CRYST1 record holds for all the models after it.
    cells: list[np.ndarray | None]
    #: None for P 1.
    space_group: str | None
    #: For each atom of the first model, how many TER records come before it.
    chains: list[int]
    #: "closed" by a record after the last atom, "open", or "within a line" of an atom.
    ending: str


def pdb_records(lines: Iterable[bytes]) -> PdbRecords:
    cells: list[np.ndarray | None] = []
    chains = []
    chain = 0
    group = ""
    vectors = None
    is_new_model = True
    ending = "closed"
    width = 0
    for line in lines:
        if line.startswith((b"END", b"CONECT", b"MASTER")):
            ending = "closed"
        if line.startswith((b"ATOM", b"HETATM")):
            is_torn = not line.endswith(b"\n") and len(line) < width - _VARYING_WIDTH
            ending = "within a line" if is_torn else "open"
            width = len(line.rstrip())
            if is_new_model:
                cells.append(vectors)
                is_new_model = False
            if len(cells) == 1:
                chains.append(chain)
        elif line.startswith(b"TER"):
            chain += 1
        elif line.startswith((b"MODEL", b"ENDMDL")):
            is_new_model = True
        elif line.startswith(b"CRYST1"):
            vectors = _cryst1(line)
            if not cells:
                group = line[55:66].decode("ascii", "replace").strip()
            # Some programs write it after the atoms.
            elif not is_new_model and cells[-1] is None:
                cells[-1] = vectors
    is_whole_cell = group.replace(" ", "").upper() in ("", "P1")
    return PdbRecords(cells, None if is_whole_cell else group, chains, ending)


def with_pdb_models(text: str) -> str:
    """A PDB whose frames each close with END or ENDMDL, as models."""
    frames = re.split(r"(?m)^END(?:MDL)?[ \t]*$\n?", re.sub(r"(?m)^MODEL.*\n", "", text))
    opened = (re.subn(r"(?m)^(?=ATOM  |HETATM)", "MODEL\n", frame, count=1) for frame in frames)
    return "".join(f"{frame.rstrip()}\nENDMDL\n" for frame, has_atoms in opened if has_atoms)


def with_likeliest_alternates(text: str) -> str:
    """A PDB in which each residue has only its alternate location of the highest occupancy."""

    def residue_of(line: str) -> str | None:
        """Its chain, number and insertion code."""
        return line[21:27] if line.startswith(("ATOM", "HETATM", "ANISOU")) else None

    kept = []
    for residue, group in itertools.groupby(text.split("\n"), residue_of):
        lines = list(group)
        alternates = (
            [] if residue is None else [a for a in lines if a[16] != " " and a[0:2] != "AN"]
        )
        occupancies: dict[str, list[float]] = {}
        for line in alternates:
            occupancies.setdefault(line[16], []).append(float(line[54:60].strip() or 1))
        # A long name may run into this column, but is then neither repeated nor partly occupied.
        is_repeated = len({line[12:16] for line in alternates}) < len(alternates)
        if len(occupancies) > 1 and (is_repeated or max(map(max, occupancies.values())) < 1):
            likeliest = max(occupancies, key=lambda label: np.mean(occupancies[label]))
            lines = [line for line in lines if line[16] in (" ", likeliest)]
        kept += lines
    return "\n".join(kept)


def _cryst1(line: bytes) -> np.ndarray | None:
    # By white space where that gives six numbers; else by the columns, in which they may touch.
    words = line[6:].split()[:6]
    if len(words) < 6 or not all(re.fullmatch(rb"\d+\.?\d*", word) for word in words):
        words = [line[start:stop] for start, stop in itertools.pairwise(_CRYST1_COLUMNS)]
    if not any(word.strip() for word in words):
        return None
    numbers = np.array([float(word) for word in words])
    # A PDB with no cell has a cube of 1 Å.
    if (numbers[:3] == 1).all():
        return None
    return vectors_from_angles(numbers[:3], numbers[3:])


def mol2_cells(text: str) -> list[np.ndarray | None]:
    """The vectors of each of a MOL2 file's structures."""
    cells: list[np.ndarray | None] = []
    for structure in text.split("@<TRIPOS>MOLECULE")[1:]:
        record = _CRYSIN.search(structure)
        if record is None:
            cells.append(None)
            continue
        numbers = np.array(record["cell"].split(), float)
        cells.append(vectors_from_angles(numbers[:3], numbers[3:]))
    return cells


def mol2_space_group(text: str) -> str | None:
    record = _CRYSIN.search(text)
    if record is None or record["group"] in ("", "0", "1"):
        return None
    return f"number {record['group']}"


def with_config_header(frame: Frame, text: str) -> Frame:
    """DL_POLY's CONFIG has three vectors, in any orientation, about the origin."""
    lines = text.split("\n", 5)
    key = int(lines[1].split()[1])
    if key == 0:
        return frame._replace(vectors=None)
    if key not in _DL_POLY_PERIODIC:
        raise Unreadable(f"its boundaries are of the kind {key}, and only 0 to 3 and 6 are read")
    vectors = np.array([line.split()[:3] for line in lines[2:5]], float)
    origin = -vectors.sum(axis=0) / 2
    return frame._replace(vectors=vectors, origin=origin, periodic=_DL_POLY_PERIODIC[key])
