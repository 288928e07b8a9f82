"""Recognising files of atoms, without importing MDAnalysis."""

import re
from pathlib import Path

from nxgrw._base.files import PathLike
from nxgrw._io import content

# How each format begins.
_BINARY = {
    rb"\0\0\0.\0\0\0.VERSION": "TPR",
    rb"\0\0\x07\xcb": "XTC",
    rb"\0\0\x07\xc9": "TRR",
    rb".{4}CORD": "DCD",
    rb"(?s)CDF[\x01\x02\x05].*AMBER": "NCDF",
    rb"\xdf\x65\xdf\x65\xdf\x65\xdf\x65": "GSD",
}
_NUMBER = r"[ \t]+[-+]?\.?\d[-+.\deE]*"
_TEXT = {
    r"\A\s*ITEM: (TIMESTEP|TIME|UNITS)": "LAMMPSDUMP",
    r"(?s)^\s*\d+\s+atoms\b.*\b(xlo\s+xhi|avec)": "DATA",
    # A title, a count, and an atom in fixed columns.
    r"\A.*\n\s*\d+\s*\n[ \d]{4}\d.{10}[ \d]{4}\d( *-?\d*\.\d+){3}": "GRO",
    r"^(ATOM  |HETATM).{24}( *-?\d*\.\d{3}){3}": "PDB",
    r'\A *\d+ *\n.*\b(?i:(Lattice|Properties)"? *=|Atoms\. Timestep)': "XYZ",
    # A title, a count, and numbers with seven decimals.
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
    *("trj", "trz", "txyz", "coor", "rst7"),
}
#: These have coordinates, but do not say which atoms form a molecule unless they are alone.
TRAJECTORIES = {
    *("LAMMPSDUMP", "XYZ", "INPCRD", "XTC", "TRR", "DCD", "NCDF", "MDCRD", "TRZ", "TNG", "H5MD"),
    "COOR",
}
#: The formats in which the tests save one film by other programs' writers, and get it back.
CHECKED = {
    *("GRO", "XTC", "TRR", "PDB", "PQR", "PDBQT", "DATA", "LAMMPSDUMP", "XYZ", "DCD", "GSD"),
    *("H5MD", "NCDF", "INPCRD", "MDCRD", "CRD", "COOR", "MOL2", "CONFIG", "ARC", "TRZ"),
}
_SYNONYMS = {
    "ENT": "PDB",
    "NC": "NCDF",
    "RESTRT": "INPCRD",
    "RST7": "INPCRD",
    "TRJ": "MDCRD",
    "CRDBOX": "MDCRD",
    "TXYZ": "ARC",
    "NAMDBIN": "COOR",
}


def suffix_of(path: PathLike) -> str:
    return re.sub(r"\.(gz|bz2|xz)$", "", Path(path).name.lower()).rpartition(".")[2]


def format_by_suffix(path: PathLike) -> str:
    name = suffix_of(path).upper()
    return _SYNONYMS.get(name, name)


def is_h5md(path: PathLike) -> bool:
    import h5py

    try:
        with h5py.File(path, "r") as file:
            return "h5md" in file
    except (OSError, RuntimeError, KeyError):
        return False


def format_of(path: PathLike) -> str | None:
    """MDAnalysis's name for the file's format, or None if it is not one of atoms."""
    start = content.read_start(path)
    suffix = suffix_of(path)
    for pattern, name in _BINARY.items():
        if re.match(pattern, start, re.DOTALL):
            return name
    if start.startswith(b"\x89HDF") and is_h5md(path):
        return "H5MD"
    if suffix in _LIKE_PDB:
        return suffix.upper()
    text = content.decode(start).text
    for expression, name in _TEXT.items():
        if re.search(expression, text, re.MULTILINE):
            return name
    if suffix in ("xyz", "extxyz") and re.search(_PLAIN_XYZ, text):
        return "XYZ"
    return format_by_suffix(path) if suffix in _SUFFIXES else None
