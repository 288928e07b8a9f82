"""A VOTCA state file."""

from pathlib import Path

from nxgrw._io.atoms.formats import is_h5md
from nxgrw._io.tables.options import Purpose
from nxgrw._io.votca import state
from nxgrw._physics.material import Material
from nxgrw._sources.source import (
    BY_SIGNATURE,
    Given,
    Source,
    file_digest,
)


class StateFile(Source):
    description = "a VOTCA state file"
    turn = BY_SIGNATURE
    has_frames = True
    accepted = Source.accepted | {"carrier_type", "estimate_couplings", "cutoff"}

    @classmethod
    def recognise(cls, given: Given) -> Path | None:
        if given.containers == ["sqlite"]:
            return given.files[0]
        # A trajectory in H5MD is an HDF5 file too.
        if given.containers == ["hdf5"] and not is_h5md(given.files[0]):
            return given.files[0]
        return None

    def frames(self) -> list[int]:
        return state.votca_frames(self.origin)

    def default_frame(self) -> int:
        return state.default_frame(self.origin)

    def load(self, frame: int | None, purpose: Purpose) -> Material:
        carrier_type = self.options.get("carrier_type", "hole")
        material = state.read_state(self.origin, carrier_type, frame, purpose)
        return self.with_pairs_to_estimate(material, listed_in=self.origin)

    def fingerprint(self, loaded: Material | None) -> str:
        return file_digest(self.origin)
