"""One frame of a VOTCA state file, whichever container it came from."""

from typing import NamedTuple

import numpy as np

from nxgrw._base.arrays import Floats, Ints


class StateFrame(NamedTuple):
    """In nm and eV. Segments are sorted by id, and `box` has the cell vectors as columns."""

    box: Floats
    ids: Ints
    species: np.ndarray
    positions: Floats
    #: The two parts of a site's energy: from its surroundings, and the molecule's own.
    external_energies: Floats
    internal_energies: Floats
    #: A segment's share of λ when it gives up the carrier, and when it takes it.
    discharging: Floats
    charging: Floats
    pairs: Ints
    steps: Floats
    squared_couplings: Floats
    outer_reorganizations: Floats


class FrameNumbers(NamedTuple):
    present: list[int]
    #: Those in the file's own list. In HDF5, VOTCA enters only the first.
    listed: list[int]
