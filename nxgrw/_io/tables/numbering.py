"""Tables that name the molecules of a morphology by number, and whether those numbers fit."""

from collections.abc import Sequence
from typing import Any, NamedTuple

import numpy as np

from nxgrw._base.arrays import Ints
from nxgrw._base.errors import InputError
from nxgrw._io.tables.columns import Columns
from nxgrw._io.tables.sites import ids_in_pairs, read_sites
from nxgrw._io.tables.table import look_up
from nxgrw._io.text import loose_id
from nxgrw._physics.geometry.cell import median_neighbour_distance
from nxgrw._physics.geometry.shapes import Shapes
from nxgrw._physics.material import Material

# Fewer sites or pairs tell nothing of their numbering.
_LEAST_TO_JUDGE = 10
# A sample of this many pairs is judged.
_MOST_PAIRS = 20_000
# A shift counts if it shortens the pairs by this share, and by this many standard errors.
_LEAST_SHORTENING = 0.03
_STANDARD_ERRORS = 3
# A molecule has at least as many near neighbours as a sphere in a close packing.
_CLOSE_PACKED = 12
# In nm. A table's own centres may be weighted otherwise than ours, but are then this near.
_SAME_CENTRE = 0.2
# Most true pairs lie within the shell that holds a molecule's partners, and not this far beyond.
_BEYOND_NEIGHBOURS = 1.6
_COUNTS_FROM_ZERO = ". The molecules count from 0 if any table does, so number all tables alike"


class Molecules(NamedTuple):
    """Sites from a file of atoms, with no arcs, which tables then name by number."""

    name: str
    sites: Material
    shapes: Shapes
    #: How many molecules there are, if the sites are only parts of them.
    whole_count: int | None = None

    def places_of(self, ids: Sequence[Any]) -> Ints:
        """Of the sites that `with_site_table` made of these molecules."""
        if 0 in ids and 0 not in self.sites.ids:
            return np.array(ids)
        places = {number: place for place, number in enumerate(self.sites.ids)}
        return np.array([places[number] for number in ids])


def with_site_table(read: Molecules, sites: Columns | None, pairs: list[Columns]) -> Material:
    """The molecules under the tables' numbers, with what the table of sites says of them."""
    molecules = read.sites
    numbered = sites is not None and "id" in sites.columns
    listed = None
    if sites is not None:
        listed = read_sites(sites, pairs[0] if numbered and pairs else None, molecules.cell)

    # Settle the numbering.
    named = {loose_id(number) for reader in pairs for number in ids_in_pairs(reader)}
    if listed is not None and numbered:
        named |= set(map(loose_id, listed.ids))
    if named and read.whole_count and named <= set(range(read.whole_count + 1)):
        raise InputError(
            f"the tables number {read.whole_count:,} whole molecules, but {read.name} marks "
            f'{molecules.size:,} residues; join those with group_by="bonds" (--group-by bonds)'
        )
    ids: list[Any] = list(molecules.ids)
    # Only a molecule 0 that the file does not have shows that the tables count from there.
    if 0 in named and 0 not in ids and named <= set(range(len(ids))):
        ids = list(range(len(ids)))
    molecules = molecules.replace(ids=ids)
    for reader in pairs:
        ends = (look_up(reader.table, reader.columns[name].place, ids) for name in "ij")
        _check_pairs(molecules, reader.table.name, *ends)

    # Find each row's molecule.
    if sites is None or listed is None:
        return molecules
    if numbered:
        places = look_up(sites.table, sites.columns["id"].place, ids)
    elif listed.size == len(ids):
        places = np.arange(len(ids))
    else:
        raise sites.missing(f"id, and has {listed.size:,} rows for {len(ids):,} molecules")
    return _merged(molecules, listed, places, sites.table.name)


def _merged(molecules: Material, listed: Material, places: Ints, name: str) -> Material:
    """A species that the table leaves out altogether, such as a solvent, carries no charge."""
    absent = ~np.isin(np.arange(molecules.size), places)
    species = np.zeros(molecules.size) if molecules.species is None else molecules.species
    forgotten = absent & np.isin(species, list(set(species[places])))
    if forgotten.any():
        raise InputError(
            f"{name} has no row for molecule {molecules.ids[forgotten.argmax()]}; do its numbers "
            f"run from {molecules.ids[0]} to {molecules.ids[-1]}, as the molecules' do?"
        )
    centres = molecules.located("a morphology")[places]
    if listed.positions is not None:
        # The table may have another origin, so both are taken from their first site.
        offsets = centres - listed.positions - centres[0] + listed.positions[0]
        gaps = molecules.cell.nearest_image(offsets)
        if np.median(np.linalg.norm(gaps, axis=1)) > _SAME_CENTRE:
            raise InputError(
                f"the positions in {name} are not those of the molecules with these numbers; check "
                "the numbering, the unit and the frame, or drop the columns x, y, z"
            )
    if listed.species is None and molecules.species is not None:
        listed = listed.replace(species=molecules.species[places])
    return listed.replace(ids=[molecules.ids[place] for place in places], positions=centres)


def _check_pairs(molecules: Material, name: str, tails: Ints, heads: Ints) -> None:
    """Pairs are neighbours. Molecules that were built in rows stay nearly so under a shift."""
    positions = molecules.located("a morphology")
    cell = molecules.cell
    size = molecules.size
    if min(size, len(tails)) < _LEAST_TO_JUDGE:
        return
    sample = slice(None, None, 1 + len(tails) // _MOST_PAIRS)

    def lengths(shift: int) -> np.ndarray:
        first, second = ((ends[sample] + shift) % size for ends in (tails, heads))
        return np.linalg.norm(cell.nearest_image(positions[second] - positions[first]), axis=1)

    # Would they be closer with every number one higher or lower?
    given = lengths(0)
    problem = f"the numbering in {name} does not fit the geometry"
    for shift in (1, -1):
        gains = given - lengths(shift)
        standard_error = gains.std() / np.sqrt(len(gains))
        if gains.mean() > max(_LEAST_SHORTENING * given.mean(), _STANDARD_ERRORS * standard_error):
            raise InputError(
                f"{problem}: it seems off by one. Its pairs are {given.mean():.3g} nm apart on "
                f"average, and {given.mean() - gains.mean():.3g} nm with {shift:+d} on every number"
                + (_COUNTS_FROM_ZERO if molecules.ids[0] == 0 and shift < 0 else "")
            )

    # Are they much further apart than neighbours are? Some 300 molecules tell how near those lie.
    involved = np.union1d(tails, heads)
    partners = 2 * len(tails) // len(involved)
    rank = min(max(partners, _CLOSE_PACKED), len(involved) - 1)
    points, _ = cell.with_images(positions[involved], cell.widths().min() / 4)
    near = median_neighbour_distance(points, points[: len(involved) : 1 + size // 300], rank)
    if np.median(given) > _BEYOND_NEIGHBOURS * near:
        raise InputError(
            f"{problem}: its pairs are typically {np.median(given):.3g} nm apart, where a "
            f"molecule's {rank} nearest lie within {near:.3g} nm. Is it for this frame?"
        )
