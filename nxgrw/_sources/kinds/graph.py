"""A NetworkX graph."""

import sys

from nxgrw._io.tables.options import Purpose
from nxgrw._physics.material import Material
from nxgrw._sources.source import IN_MEMORY, Given, Source


class Graph(Source):
    description = "a graph"
    turn = IN_MEMORY
    accepted = Source.accepted | {"estimate_couplings", "cutoff"}

    @classmethod
    def recognise(cls, given: Given) -> Material | None:
        # Whoever has a graph has imported NetworkX.
        networkx = sys.modules.get("networkx")
        if networkx is None or not isinstance(given.value, networkx.Graph):
            return None
        from nxgrw._graph.conversion import to_whole_material

        return to_whole_material(given.value)

    def load(self, frame: int | None, purpose: Purpose) -> Material:
        return self.with_pairs_to_estimate(self.origin)
