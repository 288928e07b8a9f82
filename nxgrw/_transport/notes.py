"""The notes on a result: remarks on the model that are no warnings."""

from collections.abc import Callable
from functools import partial

import numpy as np

from nxgrw._physics.material import BULK, SINK, SOURCE, Material
from nxgrw._transport.experiment import Experiment
from nxgrw._transport.hopping_limit import has_strong_pairs, hopping_note
from nxgrw._transport.inverted_regime import has_strong_field, inversion_note
from nxgrw._transport.results import AnyResult, remarked, with_estimates_noted

# A quick test of whether a note is possible, and the solve that decides on it.
_NOTES = ((has_strong_pairs, hopping_note), (has_strong_field, inversion_note))


def notes_on(material: Material) -> list[str]:
    """For one carrier between the material's electrodes or, with none, around its cell."""
    return list(filter(None, (find() for find in _finders(material))))


def noted(result: AnyResult, material: Material) -> AnyResult:
    """The result, which will find its `notes_on` the material when it is asked for them."""
    return remarked(with_estimates_noted(result, material), _note_finders=_finders(material))


def noted_box(result: AnyResult, material: Material) -> AnyResult:
    return noted(result, material.replace(roles=None))


def noted_flight(result: AnyResult, experiment: Experiment) -> AnyResult:
    roles = np.where(experiment.sinks, SINK, BULK)
    roles[experiment.sources] = SOURCE
    return noted(result, experiment.material.replace(roles=roles))


def _finders(material: Material) -> tuple[Callable[[], str | None], ...]:
    """None where no note is possible, so that the result does not keep the material alive."""
    if material.doubts:
        return ()
    return tuple(partial(find, material) for is_possible, find in _NOTES if is_possible(material))
