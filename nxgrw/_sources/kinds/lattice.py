"""The paper's lattice, by its shape."""

import numbers
from typing import Any, Self

from nxgrw._base.argument_types import Seed
from nxgrw._io.tables.options import Purpose
from nxgrw._physics.constants import AXES
from nxgrw._physics.energies.disorder import Disorder
from nxgrw._physics.lattice import (
    ALQ3_COUPLING,
    ALQ3_CUTOFF,
    ALQ3_DECAY_LENGTH,
    ALQ3_REORGANIZATION,
    ALQ3_SPACING,
    build_lattice,
    coupling_decay,
)
from nxgrw._physics.material import Material
from nxgrw._sources.source import IN_MEMORY, Given, Source


class Lattice(Source):
    description = "a lattice"
    turn = IN_MEMORY
    accepted = frozenset(
        ("carrier_type", "periodic", "cutoff", "coupling", "decay_length", "reorganization")
    )
    mean_energy = Disorder.mean_energy

    @classmethod
    def recognise(cls, given: Given) -> tuple[Any, ...] | None:
        is_shape = given.items and all(isinstance(item, numbers.Real) for item in given.items)
        return tuple(given.items) if is_shape else None

    def load(self, frame: int | None, purpose: Purpose) -> None:
        """It is built whole for each seed, which is quicker than sending it anywhere."""

    def realise(
        self, loaded: Material | None, disorder: Disorder | None, seed: Seed, axis: str | None
    ) -> Material:
        options = self.options
        return build_lattice(
            self.origin,
            disorder or Disorder(),
            seed,
            periodic=options.get("periodic", [name != axis for name in AXES]),
            cutoff=options.get("cutoff", ALQ3_CUTOFF),
            decay=coupling_decay(
                options.get("coupling", ALQ3_COUPLING),
                ALQ3_SPACING,
                options.get("decay_length", ALQ3_DECAY_LENGTH),
            ),
            reorganization=options.get("reorganization", ALQ3_REORGANIZATION),
            carrier_type=options.get("carrier_type", "hole"),
        )

    def fingerprint(self, loaded: Material | None) -> list[Any]:
        return list(self.origin)

    def for_workers(self) -> Self:
        return self
