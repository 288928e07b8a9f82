"""A blend whose species are mixed at random, so that large boxes can get new arrangements of them.

One small box of a blend has few of the paths that conduct, and hardly any of the long dead ends in
which a field traps the carriers. Repeating it adds neither.
"""

from typing import Any

import numpy as np

from nxgrw._base.errors import InputError
from nxgrw._physics.energies.density_of_states import fit_density_of_states
from nxgrw._physics.geometry.mixing import is_randomly_mixed, is_testable_blend
from nxgrw._transport.material.redrawn import large_box
from nxgrw._transport.material.sample import PURPOSE, Sample
from nxgrw._transport.material.unit import Unit


def unit_of_mixture(sample: Sample, law: Any) -> Unit | None:
    """The structure without its species; None if the film's own arrangement has to serve."""
    states = sample.states
    if not is_testable_blend(states.counts):
        return None
    has_spread = fit_density_of_states(sample.bulk.part, PURPOSE).widths > 0
    if sample.excess is None and (has_spread & (states.widths == 0)).any():
        # With sigma=0 stated, energies that differ are part of the structure.
        return None
    try:
        unit = Unit(sample, law)
    except InputError:
        # Rates without a law tell nothing of other arrangements.
        return None
    if not is_randomly_mixed(unit.material):
        return None

    # Near the threshold even large boxes fall apart by chance, and their mean is of no use.
    bare = unit.without_species()
    box = large_box(sample, bare)
    statistics = sample.statistics._replace(is_mixture=True)
    sample.check_threshold(box.material, statistics.labels(box.labels, np.random.default_rng(0)))
    return None if sample.is_near_threshold else bare
