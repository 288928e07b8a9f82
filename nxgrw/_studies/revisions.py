"""What makes a stored sweep's rows outdated: one entry for each method that has been corrected.

A sweep that such a method serves carries its mark among its settings. A file without the mark is
from before the correction.
"""

from collections.abc import Callable, Mapping
from typing import Any, NamedTuple

from nxgrw._physics.material import Material
from nxgrw._sources.film import Recipe
from nxgrw._sources.kinds.morphology import Morphology


class Work(NamedTuple):
    """What a sweep does."""

    film: Recipe
    loaded: Material | None
    measure: str


class Revision(NamedTuple):
    serves: Callable[[Work], bool]
    #: What an earlier file holds.
    in_words: str
    #: Whether only some materials' rows changed. The file then goes on if its own still hold.
    is_rechecked: bool = True
    #: What is stored under the mark.
    value: bool | int = True


def _is_material(work: Work) -> bool:
    return work.measure == "material"


def _has_uncertain_width(work: Work) -> bool:
    """Otherwise earlier draws, which had one width, serve as well as ours."""
    errors = work.film.errors
    if errors is None or errors.model != "classical" or not errors.has_energy_error:
        return False
    if isinstance(errors.energy, Mapping):
        return True
    spread = 0.0
    if work.film.disorder is not None:
        spread = work.film.disorder.sigma
    elif work.loaded is not None and work.loaded.energies is not None:
        spread = float(work.loaded.energies.std())
    return errors.energy > spread / 2


REVISIONS = {
    "correlated_energies": Revision(
        lambda work: bool(work.film.disorder and work.film.disorder.correlated),
        "an earlier nxgrw drew correlated energies that favoured x",
        is_rechecked=False,
        value=2,
    ),
    "sized_boxes": Revision(
        _is_material,
        "estimates from an earlier nxgrw, which did not size its boxes to the material",
    ),
    "mixtures": Revision(
        _is_material,
        "estimates from an earlier nxgrw, which kept a random blend's one arrangement",
    ),
    "threshold": Revision(
        _is_material,
        "estimates from an earlier nxgrw, in whose boxes a blend percolated by chance",
    ),
    "drawn_widths": Revision(
        _has_uncertain_width,
        "true films that an earlier nxgrw drew with too certain a width",
    ),
    "flat_films": Revision(
        lambda work: work.film.grow is not None,
        "films that an earlier nxgrw grew with another correlation",
    ),
    "kinks": Revision(
        lambda work: work.measure == "transient",
        "kinks that an earlier nxgrw read before the first carriers had arrived",
    ),
    # Atoms are known by their files' hashes, which do not show how they were read.
    "reading": Revision(
        lambda work: isinstance(work.film.source, Morphology),
        "rows for which an earlier nxgrw read these atoms or their tables otherwise",
        value=1,
    ),
}
#: Earlier marks for what "reading" now covers.
RETIRED = ("atoms", "levels")
#: A file of estimates without the setting "sampling" holds these. Only those with no field go on.
UNSAMPLED = "estimates in a field from an earlier nxgrw, which did not sample the traps"


def marks_for(work: Work) -> dict[str, Any]:
    return {mark: revision.value for mark, revision in REVISIONS.items() if revision.serves(work)}
