"""ToFeT's .xyz, .edge and .sim files, in any order."""

from pathlib import Path

from nxgrw._base import checks
from nxgrw._base.errors import InputError
from nxgrw._io.tables.options import Purpose
from nxgrw._physics.material import Material
from nxgrw._sources.source import (
    BY_TEXT,
    Given,
    Source,
)


class ToFeT(Source):
    description = "ToFeT's files"
    turn = BY_TEXT
    accepted = Source.accepted | {"reorganization", "estimate_couplings", "cutoff"}

    @classmethod
    def recognise(cls, given: Given) -> tuple[Path, Path, Path | None] | None:
        from nxgrw._io.tofet.parts import part_of

        files = zip(given.files, given.containers, strict=True)
        parts = [part_of(file) if container == "text" else None for file, container in files]
        if "xyz" not in parts:
            return None
        if parts.count(None) != 1 or parts.count("xyz") > 1 or parts.count("sim") > 1:
            raise InputError("ToFeT's input is one .xyz file, one .edge file and its .sim file")
        by_part = dict(zip(parts, given.files, strict=True))
        return by_part["xyz"], by_part[None], by_part.get("sim")

    def load(self, frame: int | None, purpose: Purpose) -> Material:
        from nxgrw._io.tofet.parts import read_parts

        xyz, edge, sim = self.origin
        material = read_parts(
            xyz, edge, sim, checks.optional("reorganization", self.options.get("reorganization"))
        )
        return self.with_pairs_to_estimate(material, listed_in=edge)
