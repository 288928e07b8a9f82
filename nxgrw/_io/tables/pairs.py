"""A table of pairs, into arcs."""

import numpy as np

from nxgrw._base.arrays import Floats, Ints
from nxgrw._base.errors import DataWarning, InputError, warn
from nxgrw._io.tables import pair_checks
from nxgrw._io.tables.columns import Columns
from nxgrw._io.tables.options import TableOptions
from nxgrw._io.tables.table import look_up
from nxgrw._physics.material import MISMATCH, Material, mirror

_IMAGE = ("na", "nb", "nc")


def read_pairs(material: Material, pairs: Columns, options: TableOptions) -> Material:
    table = pairs.table
    couplings, squares = pairs.numbers("coupling"), pairs.numbers("coupling_squared")
    if squares is not None:
        pairs.refuse(squares < 0, "coupling_squared", "J² is negative; is this column J?")
        if couplings is None:
            couplings = np.sqrt(squares)
        else:
            agree = np.isclose(couplings**2, squares, rtol=1e-2, atol=0)
            pairs.refuse(~agree, "coupling_squared", "J² contradicts the column for J")
    rates, reorganizations = pairs.numbers("rate"), pairs.numbers("reorganization")
    if rates is not None:
        pairs.refuse(rates < 0, "rate", "the rate is negative")
    if reorganizations is not None:
        coupled = True if couplings is None else couplings != 0
        pairs.refuse((reorganizations <= 0) & coupled, "reorganization", "λ must be positive")
    listed = material.replace(
        tails=look_up(table, pairs.columns["i"].place, material.ids),
        heads=look_up(table, pairs.columns["j"].place, material.ids),
        rates=rates,
        couplings=couplings,
        reorganizations=reorganizations,
        energy_differences=pairs.numbers("energy_difference"),
    )
    listed = listed.replace(displacements=_displacements(listed, pairs), arc_extras=pairs.extras())
    recorded = table.metadata
    directed = recorded.get("directed") if options.directed is None else options.directed
    if recorded.get("parallel_arcs"):
        return listed
    reverse = pair_checks.reverse_rows(listed, table)
    pair_checks.check_own_images(listed, table)
    # A graph's vectors need not follow from its positions, and come back as they were written.
    if listed.positions is not None and not (table.is_ours and listed.displacements is not None):
        pair_checks.check_geometry(listed, table, declared_open=options.periodic is not None)
        listed = listed.replace(displacements=listed.steps("pairs"))
    if directed is None and rates is not None and couplings is None and len(rates):
        # A rate belongs to one direction, so a table that lists any way back lists them all.
        directed = bool(((reverse >= 0) & listed.moving_arcs()).any())
        if not directed:
            warn(
                f"{table.name} lists every pair once, so each rate is used both ways; pass "
                "directed=True (--directed) for one-way arcs, or False to confirm",
                DataWarning,
            )
    listed = _with_opposite_vectors(listed, reverse)
    both = listed if directed else mirror(listed, reverse < 0)
    if both.rates is not None and couplings is not None:
        # The way back has its own rate, which the couplings will give.
        both.rates[len(listed.tails) :] = np.nan
    real = both.moving_arcs()
    if both.couplings is not None and both.rates is None:
        real &= both.couplings != 0
        if not real.any():
            raise InputError(f"{table.name} has no couplings: it is empty, or all of them are zero")
    return both if real.all() else both.take_arcs(real)


def _displacements(listed: Material, pairs: Columns) -> Floats | None:
    """From dx, dy, dz, or from the whole cell vectors na, nb, nc to the image of j."""
    given = pairs.vectors("dx", "dy", "dz")
    if not (names := [name for name in _IMAGE if name in pairs.columns]):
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
        turns, axis = pairs.table.numbers(pairs.columns[name].place), _IMAGE.index(name)
        pairs.refuse(turns != np.rint(turns), name, "an image is a whole number of cell vectors")
        if not listed.cell.periodic[axis]:
            pairs.refuse(turns != 0, name, "the cell is not periodic along this vector")
        steps += turns[:, None] * listed.cell.vectors[axis]
    if given is not None:
        clash = np.abs(given - steps).max(axis=1) > MISMATCH
        pairs.refuse(clash, "dx", f"dx, dy, dz contradict {', '.join(names)}")
    return steps


def _with_opposite_vectors(listed: Material, reverse: Ints) -> Material:
    """Two rows of one pair may be rounded apart, and fast hops would turn that into a drift."""
    if (steps := listed.displacements) is None:
        return listed
    opposite = np.where(reverse[:, None] >= 0, (steps - steps[reverse]) / 2, steps)
    return listed.replace(displacements=opposite)
