"""A blend whose species are mixed at random, so that large boxes can get new arrangements of them.

One small box of a blend has few of the paths that conduct, and hardly any of the long dead ends in
which a field traps the carriers. Repeating it adds neither.
"""

import dataclasses
from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from nxgrw._base.arrays import Ints
from nxgrw._base.errors import InputError
from nxgrw._base.hints import RateLaw
from nxgrw._physics.energies.density_of_states import fit_density_of_states
from nxgrw._physics.geometry.mixing import is_randomly_mixed, is_testable_blend
from nxgrw._transport.material.box_plan import large_box
from nxgrw._transport.material.large_box import LargeBox
from nxgrw._transport.material.sample import PURPOSE, Sample
from nxgrw._transport.material.threshold import near_threshold
from nxgrw._transport.material.unit import Unit, conduction_at_rest, unit_of

# Near the threshold one arrangement's clusters scatter by as much as their mean.
_ARRANGEMENTS = 8


class Mixing(NamedTuple):
    #: The structure without its species; None if the film's own arrangement has to serve.
    unit: Unit | None = None
    caveats: Sequence[str] = ()


def mixing_of(sample: Sample, law: RateLaw | None) -> Mixing:
    states = sample.states
    if not is_testable_blend(states.counts):
        return Mixing()
    if _has_energies_of_structure(sample):
        return Mixing()
    try:
        unit = unit_of(sample, law)
    except InputError:
        # Rates without a law tell nothing of other arrangements.
        return Mixing()
    if not is_randomly_mixed(unit.material):
        return Mixing()

    # A box that is narrow in hops percolates across by chance, so a cube is tested.
    bare = unit.without_species(int(sample.carriers.argmax()))
    cube = large_box(sample, bare.with_equal_links())
    statistics = sample.statistics(is_mixture=True)
    random = np.random.default_rng(0)
    arrangements = [statistics.labels(cube.labels, random) for _ in range(_ARRANGEMENTS)]
    caveats = near_threshold(cube.material, arrangements, states, sample.carriers)
    if caveats:
        # There even large boxes fall apart by chance, and their mean is of no use.
        return Mixing(caveats=caveats)
    if bare.shape.long_axes.any():
        return Mixing(_shaped_by_new_arrangements(sample, bare, cube, arrangements))
    return Mixing(bare)


def _has_energies_of_structure(sample: Sample) -> bool:
    """With sigma=0 stated, energies that differ within a species are part of the structure."""
    has_spread = fit_density_of_states(sample.bulk.part, PURPOSE).widths > 0
    return sample.excess is None and bool((has_spread & (sample.states.widths == 0)).any())


def require_species_for_energies(sample: Sample) -> None:
    if _has_energies_of_structure(sample):
        raise InputError(
            "with true_sigma=0 the sites of one species must have one energy for guests to "
            "replace them; give each kind of site its own species"
        )


def _shaped_by_new_arrangements(
    sample: Sample, bare: Unit, cube: LargeBox, arrangements: list[Ints]
) -> Unit:
    """The film's guests may join up one way by chance, and then look like stacks.

    So may a cube's, though seldom. The poorer conductor of two is taken.
    """
    found = [conduction_at_rest(sample, cube.material, labels) for labels in arrangements[:2]]
    tensor, shape = min(found, key=lambda pair: np.trace(pair[0]))
    return dataclasses.replace(bare, tensor=tensor, shape=shape.of_cell(bare.material.cell))
