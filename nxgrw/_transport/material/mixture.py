"""A blend whose species are mixed at random, so that large boxes can get new arrangements of them.

One small box of a blend has few of the paths that conduct, and hardly any of the long dead ends in
which a field traps the carriers. Repeating it adds neither.
"""

from collections.abc import Sequence
from typing import Any, NamedTuple

import numpy as np

from nxgrw._base.errors import InputError
from nxgrw._physics.energies.density_of_states import fit_density_of_states
from nxgrw._physics.geometry.mixing import is_randomly_mixed, is_testable_blend
from nxgrw._transport.material.box_plan import large_box
from nxgrw._transport.material.sample import PURPOSE, Sample
from nxgrw._transport.material.threshold import near_threshold
from nxgrw._transport.material.unit import Unit, unit_of


class Mixing(NamedTuple):
    #: The structure without its species; None if the film's own arrangement has to serve.
    unit: Unit | None = None
    caveats: Sequence[str] = ()


def mixing_of(sample: Sample, law: Any) -> Mixing:
    states = sample.states
    if not is_testable_blend(states.counts):
        return Mixing()
    has_spread = fit_density_of_states(sample.bulk.part, PURPOSE).widths > 0
    if sample.excess is None and (has_spread & (states.widths == 0)).any():
        # With sigma=0 stated, energies that differ are part of the structure.
        return Mixing()
    try:
        unit = unit_of(sample, law)
    except InputError:
        # Rates without a law tell nothing of other arrangements.
        return Mixing()
    if not is_randomly_mixed(unit.material):
        return Mixing()

    # Near the threshold even large boxes fall apart by chance, and their mean is of no use.
    bare = unit.without_species(int(sample.carriers.argmax()))
    box = large_box(sample, bare)
    labels = sample.statistics(is_mixture=True).labels(box.labels, np.random.default_rng(0))
    caveats = near_threshold(box.material, labels, states, sample.carriers)
    return Mixing(None if caveats else bare, caveats)
