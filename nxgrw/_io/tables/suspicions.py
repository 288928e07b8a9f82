"""The doubts that a table's words and numbers raise about its units, carrier and failed jobs."""

import re

import numpy as np

from nxgrw._base.arrays import Floats, Mask
from nxgrw._base.doubts import doubt, option
from nxgrw._io.tables.columns import Columns, unit_key
from nxgrw._io.tables.headers import Level
from nxgrw._io.tables.options import TableOptions
from nxgrw._io.tables.vocabulary import (
    CARRIER_CELLS,
    DIMENSION_OF,
    FRACTIONAL,
    OTHER_UNITS,
    SITE_ENERGY,
    our_unit_for,
    unit_factor,
)
from nxgrw._physics.couplings.near_pairs import asking_for_estimates
from nxgrw._physics.geometry.cell import median_neighbour_distance
from nxgrw._physics.material import Material
from nxgrw._physics.plausibility import Implausible, failed_energies, implausible_magnitudes

# Doubts from a table's words: a title or a column of text that names another unit or carrier.


def doubt_words(reader: Columns, is_carrier_stated: bool) -> None:
    if reader.table.is_ours:
        return
    # By header, the text of each unused column that says the same in its first rows.
    texts = {c.header: reader.table.sole_text(c.place) for c in reader.other_columns()}
    remarks = {header: text for header, text in texts.items() if header and text}
    _doubt_units(reader, "above its header", " ".join(reader.table.titles))
    for header, text in remarks.items():
        _doubt_units(reader, f"in the column {header!r}", text)
        if not is_carrier_stated:
            _doubt_carrier(reader, header, text)


def _doubt_units(reader: Columns, place: str, text: str) -> None:
    """Report a unit that a text names, as the title "energies in meV" or a column "unit" does."""
    for unit in (match[0] for match in re.finditer(OTHER_UNITS, text, re.IGNORECASE)):
        names = [
            name for name in reader.columns if name in DIMENSION_OF and unit_factor(unit, name)
        ]
        if not names or any(map(reader.has_unit, names)):
            continue
        ours = {
            "length" if DIMENSION_OF[name] == "length" else unit_key(name): our_unit_for(name)
            for name in names
        }
        doubt(
            f"{reader.table.name} mentions {unit} {place}, but no such column names a unit; pass "
            f"{option(units=dict.fromkeys(ours, unit))}, or else {option(units=ours)}"
        )


def _doubt_carrier(reader: Columns, header: str, text: str) -> None:
    """Report a column that names the other carrier, as "orbital" does if it says LUMO."""
    other = "electron" if reader.carrier_type == "hole" else "hole"
    if text.lower() in CARRIER_CELLS[other]:
        doubt(
            f"{reader.table.name}: the column {header!r} says {text!r}, but the table would be "
            f"read for {reader.carrier_type}s; pass {option(carrier_type=other)}, or else "
            f"{option(carrier_type=reader.carrier_type)}"
        )


# Doubts from a table's numbers: those that fit only another unit, or mark a failed calculation.
#
# Naming a unit settles a doubt about it, since unusual materials have unusual numbers.

# eV. A film's energies spread by more. In hartree they spread by less, up to σ = 0.27 eV.
_LEAST_SPREAD = 0.01
# Fewer distinct energies may be those of a crystal.
_MANY_ENERGIES = 10
# Hartree. Any organic molecule's ionisation energy lies between these: 2.7 and 13.6 eV.
_LEAST_HOMO = 0.1
_MOST_HARTREES = 0.5
# The same upper limit, in joule.
_MOST_JOULES = 2.2e-18
# 0.1 meV. Smaller energies would not matter in joule either.
_LEAST_JOULES = 1.6e-23
# In distances to the nearest site: the most that each option plausibly is.
_PLAUSIBLE = {"cutoff": 5.0, "coupling_distance": 3.0, "decay_length": 1.0}
# A box in Å that is read as nm is filled to a tenth.
_LEAST_FILLED = 0.2
# Positions in Å span ten times a box in nm. Unwrapped ones span fewer, and lie within this in nm.
_MOST_FILLED = 5.0
_MOST_SPACING = 2.5
# Per nm³. Even atoms are seldom packed more closely.
_MOST_SITES = 100
# Scripts write these for a calculation that failed.
_FAILURE_MARKS = (-1, *(sign * nines for sign in (1, -1) for nines in (99, 999, 9999, 99999)))
# Such a value is a mark if it is this many times any other coupling,
_FAR_BEYOND = 3
# or if it alone is negative among so many different ones.
_MANY_COUPLINGS = 20


def doubt_magnitudes(material: Material, readers: list[Columns], options: TableOptions) -> None:
    """Report the sizes that no molecules have, unless their unit was named."""
    for finding in implausible_magnitudes(material):
        if finding.quantity == "length":
            _doubt_lengths(finding, readers, options)
        elif getattr(options, finding.quantity, None) is not None:
            _doubt_option(finding, getattr(options, finding.quantity))
        else:
            _doubt_columns(finding, readers)


def _doubt_option(finding: Implausible, value: float | str) -> None:
    if not isinstance(value, str):
        likely, ours = (option(**{finding.quantity: f"{value:g}{u}"}) for u in (finding.unit, "eV"))
        doubt(f"{finding.problem}; write its unit, as in {likely}, or else {ours}")


def _doubt_columns(finding: Implausible, readers: list[Columns]) -> None:
    kin = (finding.quantity, f"{finding.quantity}_squared", f"outer_{finding.quantity}")
    for reader in readers:
        keys = [unit_key(name) for name in kin if reader.lacks_unit(name)]
        if not keys:
            continue
        likely, ours = (option(units=dict.fromkeys(keys, unit)) for unit in (finding.unit, "eV"))
        advice = f"name the unit with {likely}, or else {ours}"
        if keys == ["coupling"] and finding.unit == "hartree":
            squared = reader.naming("coupling_squared", reader.columns["coupling"])
            advice += f"; if the column is J², pass {squared}"
        reader.doubt_about(finding.quantity, f"{finding.problem}; {advice}")


def _doubt_lengths(finding: Implausible, readers: list[Columns], options: TableOptions) -> None:
    """Report implausible hops, whose lengths are from dx, or else from x and perhaps the box."""
    name = "dx" if any("dx" in reader.columns for reader in readers) else "x"
    sources = [reader for reader in readers if name in reader.columns]
    is_fractional = any(reader.columns[name].unit == FRACTIONAL for reader in sources)
    has_images = any({"na", "nb", "nc"} & set(reader.columns) for reader in readers)
    names = " and ".join(reader.table.name for reader in sources or readers)
    if any(reader.lacks_unit(name) for reader in sources):
        doubt(f"{names}: {finding.problem}; {_unit_for_lengths(finding.unit, options)}")
    elif name == "x" and (is_fractional or has_images) and _is_bare(options.box):
        doubt(f"{names}: {finding.problem}; {_unit_for_box(options)}")


def _unit_for_lengths(unit: str, options: TableOptions) -> str:
    """Advice on naming the unit of the table's lengths, and of the options that name none."""
    likely, ours = (option(units={"length": name}) for name in (unit, "nm"))
    advice = f"name the unit with {likely}, or else {ours}"
    bare: dict[str, object] = {
        name: f"{getattr(options, name):g}A"
        for name in _PLAUSIBLE
        if isinstance(getattr(options, name), int | float)
    }
    if _is_bare(options.box):
        bare["box"] = _box_in("A", options)
    if bare and unit == "angstrom":
        advice += f". Options stay in nm; if those are in Å too, write {option(**bare)}"
    return advice


def _is_bare(box: object) -> bool:
    return box is not None and not any(isinstance(n, str) for n in np.asarray(box, object).ravel())


def _box_in(unit: str, options: TableOptions) -> object:
    numbers = np.asarray(options.box, float).ravel().tolist()
    # Of six numbers, three are angles.
    lengths = 3 if len(numbers) == 6 else len(numbers)
    box = [f"{length:.10g}{unit}" for length in numbers[:lengths]] + numbers[lengths:]
    return box if len(box) > 1 else box[0]


def _unit_for_box(options: TableOptions) -> str:
    likely, ours = (option(box=_box_in(unit, options)) for unit in ("A", "nm"))
    return f"write the unit of the box, as in {likely}, or else {ours}"


def doubt_bare_lengths(sites: Material, table: Columns | None, options: TableOptions) -> None:
    """Report options that make sense only in Å. The positions are the `table`'s, or from atoms."""
    is_in_nm = table is not None and table.factor("x") == 1
    positions = sites.positions
    if positions is None or sites.size < 2:
        return
    spacing = median_neighbour_distance(positions, positions[:: 1 + sites.size // 200])
    for name, most in _PLAUSIBLE.items():
        value = getattr(options, name)
        if not is_in_nm and isinstance(value, int | float) and value > most * spacing > 0:
            likely, ours = (option(**{name: f"{value:g}{unit}"}) for unit in ("A", "nm"))
            doubt(
                f"{option(**{name: value})} would be in nm, though sites are only {spacing:.3g} nm "
                f"apart; write its unit, as in {likely}, or else {ours}"
            )

    cell = sites.cell
    if not any(cell.periodic):
        return
    filled = np.ptp(cell.fractions(positions), axis=0) + spacing / cell.widths()
    most_filled = filled[list(cell.periodic)].max()
    if table and table.lacks_unit("x") and most_filled > _MOST_FILLED and spacing > _MOST_SPACING:
        advice = _unit_for_lengths("angstrom", options)
        doubt(f"{table.table.name}: the sites would span {most_filled:.0f} times the box; {advice}")
    elif not _is_bare(options.box):
        return
    elif most_filled < _LEAST_FILLED:
        doubt(f"the sites span only {most_filled:.0%} of the box in nm; {_unit_for_box(options)}")
    elif sites.size > _MOST_SITES * abs(np.linalg.det(cell.vectors)):
        doubt(f"the box holds over {_MOST_SITES} sites per nm³; {_unit_for_box(options)}")


def doubt_energies(material: Material, sites: Columns) -> None:
    """Report the energies of failed jobs, and those that would leave next to no disorder."""
    values = sites.numbers("energy")
    if values is None or sites.table.is_ours:
        return
    for finding in failed_energies(material):
        sites.doubt_about("energy", finding)
    computed = values[values != 0] if np.mean(values == 0) < 0.5 else values
    if sites.lacks_unit("energy") and _are_too_small(computed, sites.columns["energy"].level):
        likely, ours = (option(units={SITE_ENERGY: unit}) for unit in ("hartree", "eV"))
        sites.doubt(
            "energy",
            f"would be {computed.mean():.2g} ± {computed.std():.2g} eV, which is implausibly "
            f"little: is it in hartree or joule? Name the unit with {likely}, or else {ours}",
        )


def _are_too_small(values: Floats, level: Level | None) -> bool:
    if _LEAST_JOULES < np.abs(values).max() < _MOST_JOULES:
        return True
    # Computed levels have one sign. Small energies around zero are a model's weak disorder.
    sizes = values * np.sign(values[0])
    if sizes.min() <= 0 or sizes.max() > _MOST_HARTREES:
        return False
    if level is not None and level.carrier_type == "hole":
        ionisation_energies = values if level.is_negated else -values
        if ionisation_energies.min() > _LEAST_HOMO:
            return True
    return len(np.unique(values)) >= _MANY_ENERGIES and bool(values.std() < _LEAST_SPREAD)


def without_failed_couplings(pairs: Columns, couplings: Floats) -> Floats:
    """The couplings, with 0 for those that mark a failed calculation. Those are a doubt."""
    written = couplings / pairs.factor("coupling")
    is_mark = _failure_marks(written, is_in_ev=pairs.factor("coupling") >= 1)
    if pairs.table.is_ours or not is_mark.any():
        return couplings
    first = int(is_mark.argmax())
    i, j = (pairs.table.texts(pairs.columns[end].place)[first] for end in "ij")
    pairs.doubt(
        "coupling",
        f"has {written[first]:g} for the pair {i}, {j} in row {pairs.table.rows[first]} "
        f"({is_mark.sum():,} in all), as scripts write for a failed job. Leave such cells empty "
        f"and pass {asking_for_estimates()}; if the value is true, change "
        "its last digit",
    )
    return np.where(is_mark, 0.0, couplings)


def _failure_marks(written: Floats, is_in_ev: bool) -> Mask:
    is_suspect = np.isin(written.round(9), _FAILURE_MARKS)
    if not is_suspect.any():
        return is_suspect
    others = written[~is_suspect & ~np.isnan(written)]
    # In meV all of a model's couplings may be -1.
    is_far = np.abs(written) > _FAR_BEYOND * np.abs(others).max(initial=0 if is_in_ev else 1)
    has_no_signs = len(np.unique(others)) >= _MANY_COUPLINGS and others.min() >= 0
    return is_suspect & (is_far | (has_no_signs & (written < 0)))  # type: ignore[no-any-return]
