"""Sites and their values as extended XYZ, for OVITO and ASE."""

from collections.abc import Mapping
from urllib.parse import quote

import numpy as np

from nxgrw._base.files import PathLike, replacing
from nxgrw._base.units import ANGSTROMS_PER_NM
from nxgrw._physics.geometry.cell import OPEN_SPACE
from nxgrw._physics.material import ROLES, Material

_TYPES = {"f": "R", "i": "I"}


def _word(value: object) -> str:
    """The format has no quoting in its rows, so anything but plain ASCII is percent-encoded."""
    return quote("" if value is None else str(value), safe="#+=,:@()[]") or "%00"


def write_extended_xyz(
    material: Material, columns: Mapping[str, np.ndarray], path: PathLike
) -> None:
    """Lengths are in Å, as the format's readers expect. Every site is the dummy element X."""
    positions = ANGSTROMS_PER_NM * material.cell.wrap(material.located("extended XYZ"))
    table = {"site_id": np.array(list(map(_word, material.ids)))}
    if material.species is not None:
        table["molecule_kind"] = np.array(list(map(_word, material.species)))
    if material.roles is not None:
        table["role"] = np.array(ROLES)[material.roles]
    if material.energies is not None:
        table["site_energy"] = material.energies
    table |= columns

    settings = []
    if material.cell is not OPEN_SPACE:
        vectors = ANGSTROMS_PER_NM * material.cell.vectors
        lattice = " ".join(map(str, vectors.ravel().tolist()))
        settings.append(f'Lattice="{lattice}"')
    properties = "species:S:1:pos:R:3"
    for name, column in table.items():
        properties += f":{name}:{_TYPES.get(column.dtype.kind, 'S')}:1"
    settings.append(f"Properties={properties}")
    flags = " ".join("T" if repeats else "F" for repeats in material.cell.periodic)
    settings.append(f'pbc="{flags}"')

    rows = zip(*positions.T.tolist(), *(column.tolist() for column in table.values()), strict=True)
    with replacing(path) as temporary, temporary.open("w", encoding="ascii") as stream:
        stream.write(f"{material.size}\n{' '.join(settings)}\n")
        stream.writelines(f"X {' '.join(map(str, row))}\n" for row in rows)
