"""A table of pairs, into arcs."""

import functools
import re

import numpy as np

from nxgrw._base.arrays import Floats, Ints, first_members, group_numbers, sum_by
from nxgrw._base.doubts import doubt, option
from nxgrw._base.errors import InputError
from nxgrw._io.tables import pair_checks
from nxgrw._io.tables.columns import Columns
from nxgrw._io.tables.options import TableOptions
from nxgrw._io.tables.suspicions import without_failed_couplings
from nxgrw._io.tables.table import Table, look_up
from nxgrw._io.tables.vocabulary import EITHER_WAY
from nxgrw._physics.couplings.near_pairs import warn_of_lacking_pairs, without_zero_couplings
from nxgrw._physics.material import MISMATCH, Material, join_arcs, mirror
from nxgrw._physics.pairs import pair_numbers, with_directions, with_even_couplings

_IMAGE = ("na", "nb", "nc")
#: The key among the arcs' extras under which an outer λ waits for the inner one.
OUTER = "outer λ"
# An energy difference repeats the site energies if it is off by under this share of itself, which
# is rounding. Within the next share it is a rough or edited copy, which must not be added either.
_REPEATS = 0.05
_RESEMBLES = 0.5
# A generator's diagonal is minus the sum of its row, to this share, after rounding in a file.
_ROUNDED_SUM = 1e-3


def read_pairs(material: Material, readers: list[Columns], options: TableOptions) -> Material:
    parts = [_arcs_of(material, reader, options) for reader in readers]
    arcs = parts[0] if len(parts) == 1 else _merged(parts, readers)
    names = " and ".join(reader.table.name for reader in readers)
    arcs = with_directions(arcs, options.directed)
    if arcs.rates is None:
        # Before a J of 0 is dropped, which would leave its way back unopposed.
        arcs = with_even_couplings(arcs, names)
    # A cutoff adds what is lacking, and our own tables hold a graph as it was.
    if options.cutoff is None and not all(reader.table.is_ours for reader in readers):
        warn_of_lacking_pairs(arcs, names)
    # Where others are estimated, a coupling of 0 must stay known.
    keeps_zeros = options.allows_gaps or readers[0].table.metadata.get("parallel_arcs")
    if arcs.couplings is None or arcs.rates is not None or keeps_zeros:
        return arcs
    if not arcs.couplings.any():
        name = readers[0].table.name
        raise InputError(f"{name} has no couplings: it is empty, or all of them are zero")
    return without_zero_couplings(arcs)


def _arcs_of(material: Material, pairs: Columns, options: TableOptions) -> Material:
    table = pairs.table
    listed = _as_listed(material, pairs)
    if listed.rates is not None:
        if listed.couplings is None and not table.is_ours and _merge_rates(listed, pairs):
            listed = _as_listed(material, pairs)
        pairs.refuse(np.asarray(listed.rates) < 0, "rate", "the rate is negative")
    if table.metadata.get("parallel_arcs"):
        return listed
    reverse = pair_checks.reverse_rows(listed, table)
    pair_checks.check_own_images(listed, table)
    # A graph's vectors need not follow from its positions, and come back as they were written.
    has_our_vectors = table.is_ours and listed.displacements is not None
    if listed.positions is not None and not has_our_vectors:
        pair_checks.check_geometry(listed, table, declared_open=options.periodic is not None)
        if listed.displacements is None and not table.is_ours:
            pair_checks.check_nearest_images(listed, table)
        listed = listed.replace(displacements=listed.steps("pairs"))

    ways_back = pairs.numbers("reverse_rate")
    is_directed = ways_back is None and _is_directed(listed, table, reverse, options.directed)
    listed = _with_opposite_vectors(listed, reverse)
    both = listed if is_directed else mirror(listed, reverse < 0)
    if both.rates is not None and ways_back is not None:
        pairs.refuse(ways_back < 0, "reverse_rate", "the rate is negative")
        clash = (reverse >= 0) & ~np.isclose(ways_back, both.rates[reverse], rtol=1e-3, atol=0)
        pairs.refuse(clash, "reverse_rate", "it contradicts the row that lists the way back")
        both.rates[len(listed.tails) :] = ways_back[reverse < 0]
    elif both.rates is not None and both.couplings is not None:
        # The way back has its own rate, which the couplings will give.
        both.rates[len(listed.tails) :] = np.nan

    is_hop = both.moving_arcs()
    return both if is_hop.all() else both.take_arcs(is_hop)


def _merge_rates(listed: Material, pairs: Columns) -> bool:
    """Rewrite a table of rates alone with one row an arc, and return whether that changed it.

    Parallel rates add. A generator's diagonal, which is minus the sum of its row, is no arc.
    """
    rates = np.asarray(listed.rates)
    is_arc = listed.moving_arcs()
    is_diagonal = ~is_arc & (rates < 0)
    if is_diagonal.any():
        _check_diagonal(listed, pairs, is_diagonal)
    rows = np.flatnonzero(~is_diagonal)
    arcs: Ints = np.arange(len(rows))
    # In a periodic cell, two rows that name no image may mean two different ones.
    has_unnamed_images = any(listed.cell.periodic) and listed.displacements is None
    if len(rows) and (rates[rows] >= 0).all() and not has_unnamed_images:
        arcs = group_numbers(pair_checks.row_keys(listed)[0][rows])
    if len(np.unique(arcs)) == len(rates):
        return False

    table = pairs.table
    places = [pairs.columns[n].place for n in ("rate", "reverse_rate") if n in pairs.columns]
    sums = {place: sum_by(arcs, table.numbers(place)[rows], arcs.max() + 1) for place in places}
    firsts = np.sort(first_members(arcs))
    table.check_decimal_marks()
    table.keep_rows(rows[firsts])
    for place, total in sums.items():
        table.columns[place] = total[arcs[firsts]]
    return True


def _check_diagonal(listed: Material, pairs: Columns, is_diagonal: np.ndarray) -> None:
    moving = np.where(listed.moving_arcs(), np.asarray(listed.rates), 0.0)

    def misfits(ends: Ints) -> np.ndarray:
        sums = sum_by(ends, moving, listed.size)[listed.tails]
        return is_diagonal & ~np.isclose(sums, -np.asarray(listed.rates), _ROUNDED_SUM, 0)

    problem = "the rate is negative, and not minus the sum of the rates from this site"
    if not misfits(listed.heads).any():
        problem += "; it is that of the rates to it, so the table is transposed: swap i and j"
    pairs.refuse(misfits(listed.tails), "rate", problem)


def _merged(parts: list[Material], readers: list[Columns]) -> Material:
    """Of several tables that list one pair, the first that has its coupling counts."""
    for part, reader in zip(parts, readers, strict=True):
        if part.couplings is None:
            raise reader.missing("the coupling")
    arcs = functools.reduce(join_arcs, parts).replace(rates=None)
    tables = np.repeat(np.arange(len(parts)), [len(part.tails) for part in parts])
    sizes = np.abs(np.asarray(arcs.couplings))
    pairs = pair_numbers(arcs)
    by_preference = np.lexsort((tables, np.isnan(sizes)))
    preferred = by_preference[first_members(pairs[by_preference])][pairs]

    is_kept = tables == tables[preferred]
    differs = ~is_kept & (np.abs(sizes - sizes[preferred]) > 1e-3 * sizes[preferred])
    if differs.any():
        arc = int(differs.argmax())
        first, second = (readers[tables[k]].table.name for k in (preferred[arc], arc))
        raise InputError(f"{first} and {second} give {arcs.arc_name(arc)} different couplings")
    return arcs.take_arcs(is_kept)


def _as_listed(material: Material, pairs: Columns) -> Material:
    """With one arc a row."""
    couplings = _couplings(pairs)
    rates = pairs.numbers("rate")
    reorganizations = pairs.numbers("reorganization")
    if reorganizations is not None:
        coupled = True if couplings is None else couplings != 0
        pairs.refuse((reorganizations <= 0) & coupled, "reorganization", "λ must be positive")
    listed = material.replace(
        tails=look_up(pairs.table, pairs.columns["i"].place, material.ids),
        heads=look_up(pairs.table, pairs.columns["j"].place, material.ids),
        rates=rates,
        couplings=couplings,
        reorganizations=reorganizations,
    )
    listed = listed.replace(energy_differences=_energy_differences(listed, pairs))
    outer = pairs.numbers("outer_reorganization")
    if outer is not None:
        pairs.refuse(outer < 0, "outer_reorganization", "λ must not be negative")
    steps = _displacements(listed, pairs)
    extras = pairs.extras() | ({} if outer is None else {OUTER: outer})
    return listed.replace(displacements=steps, arc_extras=extras)


def _energy_differences(listed: Material, pairs: Columns) -> Floats | None:
    """Those that add to the site energies. Most tables that have both only repeat these."""
    name = "energy_difference"
    given = pairs.numbers(name)
    if given is None or (pairs.table.is_ours and pairs.columns[name].is_sure):
        return given
    column = pairs.columns[name]
    if column.level is not None and column.level.name in ("HOMO", "EA"):
        pairs.signs[name] = -1
        given = 0.0 - given
    confirm = pairs.naming(name, column)
    if listed.energies is None or not np.ptp(listed.energies):
        if name not in pairs.named and re.search(EITHER_WAY, column.core):
            pairs.doubt(
                name,
                "may be the second site's energy less the first's, or the opposite. For the former "
                f"pass {confirm}; otherwise negate the column first",
            )
        return given

    # Either sign may be meant.
    of_sites = listed.energies[listed.heads] - listed.energies[listed.tails]
    misfit = min(np.linalg.norm(given - of_sites), np.linalg.norm(given + of_sites))
    size = np.linalg.norm(given)
    if size and misfit <= _REPEATS * size:
        pairs.set_aside(name, is_settled=True)
        return None
    if name in pairs.named or not size:
        return given
    if misfit <= _RESEMBLES * size or not column.is_sure:
        pairs.set_aside(name)
        return None
    pairs.doubt(
        name,
        f"differs from the differences of the site energies; add it to them with {confirm}, or "
        f"leave it out with {pairs.naming(name, None)}",
    )
    return given


def _couplings(pairs: Columns) -> Floats | None:
    """From J or from J²."""
    couplings = pairs.numbers("coupling")
    squares = pairs.numbers("coupling_squared")
    if squares is None:
        return None if couplings is None else without_failed_couplings(pairs, couplings)
    pairs.refuse(squares < 0, "coupling_squared", "J² is negative; is this column J?")
    if couplings is None:
        return np.sqrt(squares)
    agree = np.isclose(couplings**2, squares, rtol=1e-2, atol=0, equal_nan=True)
    pairs.refuse(~agree, "coupling_squared", "J² contradicts the column for J")
    return couplings


def _is_directed(listed: Material, table: Table, reverse: Ints, asked: bool | None) -> bool:
    """Whether a row without a reverse is a one-way arc."""
    stated = table.metadata.get("directed") if asked is None else asked
    if stated is not None:
        return bool(stated)
    if listed.rates is None or listed.couplings is not None or not len(listed.rates):
        return False
    # A rate belongs to one direction, so a table that lists any way back lists them all.
    if ((reverse >= 0) & listed.moving_arcs()).any():
        return True
    doubt(
        f"{table.name} lists every pair once; pass {option(directed=True)} if each rate is for one "
        f"direction, or {option(directed=False)} if it is for both"
    )
    return False


def _displacements(listed: Material, pairs: Columns) -> Floats | None:
    """From dx, dy, dz, or from the whole cell vectors na, nb, nc to the image of j."""
    given = pairs.vectors("dx", "dy", "dz")
    names = [name for name in _IMAGE if name in pairs.columns]
    if not names:
        return given
    if not any(listed.cell.periodic) or listed.positions is None:
        if given is not None:
            return given
        lacking = "a periodic unit cell; give it with box= (--box)"
        if listed.positions is None:
            lacking = "the sites' positions, as the columns x, y, z or fract_x, fract_y, fract_z"
        raise InputError(
            f"{pairs.table.name} names images by {', '.join(names)}, which needs {lacking}"
        )
    steps = listed.positions[listed.heads] - listed.positions[listed.tails]
    for name in names:
        images = pairs.table.numbers(pairs.columns[name].place)
        axis = _IMAGE.index(name)
        pairs.refuse(images != np.rint(images), name, "an image is a whole number of cell vectors")
        if not listed.cell.periodic[axis]:
            pairs.refuse(images != 0, name, "the cell is not periodic along this vector")
        steps += images[:, None] * listed.cell.vectors[axis]
    if given is not None:
        clash = np.abs(given - steps).max(axis=1) > MISMATCH
        pairs.refuse(clash, "dx", f"dx, dy, dz contradict {', '.join(names)}")
    return steps


def _with_opposite_vectors(listed: Material, reverse: Ints) -> Material:
    """Two rows of one pair may be rounded apart, and fast hops would turn that into a drift."""
    steps = listed.displacements
    if steps is None:
        return listed
    opposite = np.where(reverse[:, None] >= 0, (steps - steps[reverse]) / 2, steps)
    return listed.replace(displacements=opposite)
