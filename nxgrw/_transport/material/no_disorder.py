"""A material whose species each have one energy: its mobility is the box's own.

That is exact for a crystal. Any other arrangement is a sample, and other boxes would differ.
"""

import numpy as np
import scipy

from nxgrw._base.arrays import Floats, Ints, sum_by
from nxgrw._engine.chains import Arcs
from nxgrw._physics.energies.density_of_states import LEAST_SAMPLE, species_labels
from nxgrw._physics.geometry.periodicity import repeat_unit
from nxgrw._transport.box.bulk import periodic_bulk
from nxgrw._transport.box.filling import Filled, fill_box, paired
from nxgrw._transport.material.arrangement import CurrentPath, short_box_error
from nxgrw._transport.material.caveats import too_few_sites
from nxgrw._transport.material.interval import RTOL, Outcome
from nxgrw._transport.material.sample import PURPOSE, Sample
from nxgrw._transport.material.scatter import structure_error
from nxgrw._transport.material.shape import resting_tensor, shape_of


def is_ordered(arcs: Arcs) -> bool:
    """Whether the sites are of only a few kinds, however far from them one looks.

    Sites are told apart by their neighbours' kinds and the rates to those, again and again: colour
    refinement (B. Weisfeiler and A. Leman, Nauchno-Tekh. Inform. 2, 12 (1968)). A random blend has
    few kinds at first sight, but soon as many as sites.
    """
    kinds: Ints = np.zeros(arcs.size, np.int64)
    # Its sine keeps a weak link in sight beside a strong one.
    links = 2 + np.sin(np.log(arcs.rates))
    count = 1
    while count < LEAST_SAMPLE:
        # A random number stands for each kind, so that unlike surroundings give unlike sums.
        marks = 1 + np.random.default_rng(count).random(count)
        neighbours = sum_by(arcs.tails, links * marks[kinds[arcs.heads]], arcs.size)
        kinds = _grouped(np.log(marks[kinds] * neighbours))
        # No kind was split, so none ever will be.
        if kinds.max() < count:
            return True
        count = int(kinds.max()) + 1
    return False


def _grouped(values: Floats) -> Ints:
    """By value, the number of its group of nearly equal ones."""
    order = np.argsort(values)
    groups = np.zeros(len(values), np.int64)
    groups[order[1:]] = np.cumsum(np.diff(values[order]) > RTOL)
    return groups


def estimate_from_own_arrangement(sample: Sample, filled: Filled) -> Outcome:
    """For a box that conducts as it is `filled`, and is not ordered."""
    bulk = sample.bulk
    of_box = Outcome(filled.mobility(bulk) or 0.0, {}, 1.0, filled.transport_energy(bulk))
    part = repeat_unit(bulk.part)
    if part.size < bulk.part.size:
        # A film that was repeated is no better a sample than one copy.
        bulk = periodic_bulk(part, PURPOSE)
        filled = fill_box(bulk, paired(bulk), sample.filling, RTOL)

    # What each site adds to ln(mobility) besides its current: the u_i of Eq. (15).
    occupation = scipy.special.expit(filled.logits)
    tensor = filled.tensor
    slope = filled.slope
    delays = filled.powers
    if tensor is None or delays is None:
        tensor = resting_tensor(bulk, filled.logits)
        delays = occupation / occupation.sum()
    else:
        # At rest the slope is by the Fermi level, and not by the density.
        slope *= occupation.sum() * (1 - occupation.mean()) / (occupation @ (1 - occupation))
    shape = shape_of(bulk, tensor)
    others = -delays if shape.is_chain else -slope * occupation / occupation.sum()

    assert filled.shares is not None
    structure = structure_error(sample.bulk, part, shape, tensor, filled.shares, others)
    path = CurrentPath(filled.shares, delays, 0.0)
    labels = species_labels(part).labels
    box_size = short_box_error(part.replace(cell=shape.cell), shape, labels, [path])
    too_few = too_few_sites(part.size, "use steady_state if this is a crystal's cell")
    return of_box._replace(
        parts={"structure": structure.half_widths, "box_size": box_size.half_widths},
        caveats=[*too_few, *structure.caveats, *box_size.caveats],
    )
