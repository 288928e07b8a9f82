"""A GraphML file."""

from pathlib import Path

from nxgrw._base.errors import InputError
from nxgrw._io.tables.options import Purpose
from nxgrw._physics.material import Material
from nxgrw._physics.pairs import with_directions
from nxgrw._sources.source import (
    BY_SIGNATURE,
    Given,
    Source,
)


class GraphML(Source):
    description = "a GraphML file"
    turn = BY_SIGNATURE
    accepted = Source.accepted | {"carrier_type", "directed", "estimate_couplings", "cutoff"}

    @classmethod
    def recognise(cls, given: Given) -> Path | None:
        return given.files[0] if given.containers == ["graphml"] else None

    def load(self, frame: int | None, purpose: Purpose) -> Material:
        from nxgrw._graph.graphml import read_graphml

        material = read_graphml(self.origin)
        if self.options.get("carrier_type", material.carrier_type) != material.carrier_type:
            raise InputError(
                f"{self.origin} holds the energies and rates of {material.carrier_type}s"
            )
        if "directed" in self.options:
            material = with_directions(material, self.options["directed"])
        return self.with_pairs_to_estimate(material)
