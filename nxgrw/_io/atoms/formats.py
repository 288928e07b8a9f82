"""Recognising files of atoms, without importing MDAnalysis."""

import re
from pathlib import Path

from nxgrw._base.files import PathLike
from nxgrw._io import content

_BINARY = {
    rb"\0\0\0.\0\0\0.VERSION": "TPR",
    rb"\0\0\x07\xcb": "XTC",
    rb"\0\0\x07\xc9": "TRR",
    rb".{4}CORD": "DCD",
    rb"(?s)CDF[\x01\x02].*AMBER": "NCDF",
}
_NUMBER = r"[ \t]+[-+]?\.?\d[-+.\deE]*"
_TEXT = {
    r"\A\s*ITEM: (TIMESTEP|TIME|UNITS)": "LAMMPSDUMP",
    r"(?s)^\s*\d+\s+atoms\b.*\b(xlo\s+xhi|avec)": "DATA",
    r"\A.*\n\s*\d+\s*\n[ \d]{4}\d.{10}[ \d]{4}\d( *-?\d*\.\d+){3}": "GRO",
    r"^(ATOM  |HETATM).{24}( *-?\d*\.\d{3}){3}": "PDB",
    r"\A *\d+ *\n.*\b(?i:Lattice=|Properties=|Atoms\. Timestep)": "XYZ",
    r"\A.*\n *\d+( +\S+){0,2} *\n(?:[ \d-]{4}\.\d{7}){3}": "INPCRD",
}
# ToFeT's .xyz has no count of atoms, and a table has its header where this has a comment.
_PLAIN_XYZ = rf"\A[ \t]*\d+[ \t]*\n(?!.*(?i:\bx\b.*\by\b.*\bz\b)).*\n[ \t]*\w+({_NUMBER}){{3}}"
# Their rows look like a PDB's, but hold other columns.
_LIKE_PDB = ("pqr", "pdbqt")
# The rest of what MDAnalysis reads goes by its name.
_SUFFIXES = {
    *("arc", "config", "crd", "dms", "ent", "gsd", "h5md", "history", "inpcrd", "mdcrd", "mmtf"),
    *("mol2", "nc", "ncdf", "parm7", "pdbqt", "pqr", "prmtop", "psf", "restrt", "tng", "top"),
    *("trj", "trz", "txyz"),
}
#: These have coordinates, but do not say which atoms form a molecule unless they are alone.
TRAJECTORIES = {
    *("LAMMPSDUMP", "XYZ", "INPCRD", "XTC", "TRR", "DCD", "NC", "NCDF", "TRJ", "MDCRD", "TRZ"),
    *("TNG", "H5MD"),
}


def suffix_of(path: PathLike) -> str:
    return re.sub(r"\.(gz|bz2|xz)$", "", Path(path).name.lower()).rpartition(".")[2]


def format_of(path: PathLike) -> str | None:
    """MDAnalysis's name for the file's format, or None if it is not one of atoms."""
    start, suffix = content.read_start(path), suffix_of(path)
    for pattern, name in _BINARY.items():
        if re.match(pattern, start, re.DOTALL):
            return name
    if suffix in _LIKE_PDB:
        return suffix.upper()
    text = content.start_as_text(start).replace("\r\n", "\n").replace("\r", "\n")
    for expression, name in _TEXT.items():
        if re.search(expression, text, re.MULTILINE):
            return name
    if suffix in ("xyz", "extxyz") and re.search(_PLAIN_XYZ, text):
        return "XYZ"
    return suffix.upper() if suffix in _SUFFIXES else None
