"""Crystallographic information files are not read. This tells the user what we need instead."""

import re

from nxgrw._base.errors import InputError
from nxgrw._base.files import PathLike
from nxgrw._base.units import NM_PER_ANGSTROM
from nxgrw._io import content

# A block or a loop, and further down a tag. A table may have a CIF's tags as headers, but not this.
_CIF = re.compile(r"^[ \t]*(data_\S*|loop_)\s*$.*?^[ \t]*_\w", re.MULTILINE | re.DOTALL)
_CELL_TAGS = ("length_a", "length_b", "length_c", "angle_alpha", "angle_beta", "angle_gamma")


def refuse_cif(path: PathLike) -> None:
    text = content.start_of_text(path)
    if _CIF.search(text):
        raise InputError(
            f"{path} is a CIF file, which has no couplings and may list only part of its cell. We "
            "need a table with the centre of every molecule in the cell (id, fract_x, fract_y, "
            "fract_z, energy), one of pairs (i, j, na, nb, nc, J, lambda) and the cell in nm "
            f"(--box {_box(text)}); or expand it to P 1, and save that as a PDB"
        )


def _box(text: str) -> str:
    found = [re.search(rf"_cell[._]{tag}\s+(\d+\.?\d*)", text) for tag in _CELL_TAGS]
    numbers = [float(match[1]) for match in found if match]
    if len(numbers) < len(_CELL_TAGS):
        return "a,b,c,alpha,beta,gamma"
    lengths = [NM_PER_ANGSTROM * length for length in numbers[:3]]
    return ",".join(f"{number:.7g}" for number in lengths + numbers[3:])
