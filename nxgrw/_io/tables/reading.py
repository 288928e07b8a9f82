"""Tables of sites and pairs, into a material."""

import dataclasses
import os
import re
from pathlib import Path
from typing import Any

import numpy as np

from nxgrw._base import checks
from nxgrw._base.arrays import Floats
from nxgrw._base.errors import DataWarning, InputError, warn
from nxgrw._io.attributes import with_attributes
from nxgrw._io.tables import containers, headers
from nxgrw._io.tables.choice import carrier_type_of
from nxgrw._io.tables.columns import Columns
from nxgrw._io.tables.length_options import implausible_lengths, with_lengths_in_nm
from nxgrw._io.tables.numbering import Molecules, with_site_table
from nxgrw._io.tables.options import TableOptions
from nxgrw._io.tables.pairs import OUTER, read_pairs
from nxgrw._io.tables.sites import read_sites
from nxgrw._io.tables.table import Table
from nxgrw._io.tables.vocabulary import LEVELS, QUANTITIES
from nxgrw._io.units import DIMENSIONS, in_ev
from nxgrw._physics.completion import connect
from nxgrw._physics.constants import CHARGES
from nxgrw._physics.diagnostics import implausible_magnitudes
from nxgrw._physics.geometry.cell import OPEN_SPACE, Cell, make_cell, three_flags
from nxgrw._physics.geometry.electrodes import separating_axis
from nxgrw._physics.geometry.misplaced import misplaced_sites
from nxgrw._physics.lattice import CouplingDecay
from nxgrw._physics.material import Material
from nxgrw._physics.rates.computing import agrees_with_law, with_changes

# The recorded keys that describe the table, and not the graph.
_ABOUT_TABLE = re.compile(r"type of |own |directed$|parallel_arcs$")


def sort_table_files(files: list[Path], options: TableOptions) -> tuple[Path | None, Path | None]:
    """The files of sites and of pairs, by their headers. A workbook alone may be both."""
    mapping = options.columns_of(None)
    named = {name: place for name, place in mapping.items() if not isinstance(place, int)}
    held = [containers.tables_in(file, named, options.encoding) for file in files]
    if len(files) == 2:
        first, second = files
        is_swapped = held in ([{"pairs"}, {"sites"}], [{"pairs"}, set()], [set(), {"sites"}])
        return (second, first) if is_swapped else (first, second)
    file = files[0]
    kinds = held[0] or {"pairs" if "i" in mapping else "sites"}
    sites = None if kinds == {"pairs"} else file
    pairs = file if "pairs" in kinds else None
    return sites, pairs


def read_table_files(
    sites: Any,
    pairs: Any,
    options: TableOptions,
    complete: bool = True,
    molecules: Molecules | None = None,
) -> Material:
    def table(path: Any, kind: str) -> Table | None:
        if path is None:
            return None
        if molecules is not None and not isinstance(path, str | os.PathLike):
            return containers.from_frame(path, f"the {kind} table")
        return containers.open_table(path, kind, options.columns_of(kind), options.encoding)

    return from_tables(table(sites, "sites"), table(pairs, "pairs"), options, complete, molecules)


def from_tables(
    site_table: Table | None,
    pair_table: Table | None,
    options: TableOptions,
    complete: bool = True,
    molecules: Molecules | None = None,
) -> Material:
    """The material, with rates only if given. Unless `complete`, it may lack much more."""
    # Identify the columns.
    column_names = {*QUANTITIES, *map(str.lower, LEVELS)}
    headers.check_mapping(options.columns or {}, column_names, "columns")
    headers.check_mapping(options.units or {}, {"length", *DIMENSIONS}, "units")
    tables = {kind: t for kind, t in (("sites", site_table), ("pairs", pair_table)) if t}
    carrier_type = checks.one_of(
        "carrier_type", carrier_type_of(tables, options) or "hole", CHARGES
    )
    options = dataclasses.replace(options, carrier_type=carrier_type)
    sites = Columns(site_table, "sites", options) if site_table else None
    pairs = Columns(pair_table, "pairs", options) if pair_table else None
    _check_columns(sites, pairs, options, molecules is not None)
    readers = [reader for reader in (sites, pairs) if reader]
    names = [reader.table.name for reader in readers]
    if molecules:
        names.insert(0, molecules.name)

    # Read them.
    _settle_overlaps(sites, pairs, options)
    as_given = options
    options = with_lengths_in_nm(options)
    material = _placed_sites(sites, pairs, molecules, options, names)
    suspicious = implausible_lengths(material, as_given, sites.factor("x") if sites else 1.0)
    material = _with_pairs(material, pairs, options)
    material = _with_couplings(material, options)
    material = _with_reorganizations(material, sites, pairs, options)

    # Check the whole.
    for reader in readers:
        reader.table.check_decimal_marks()
    if complete and material.rates is None:
        _require_physics(material, names[-1], pairs or sites, is_pairs=pairs is not None)
    suspicious += implausible_magnitudes(material)
    if pairs:
        suspicious += misplaced_sites(material)
    for message in suspicious:
        warn(f"{' and '.join(names)}: {message}", DataWarning)
    material = _reconcile_rates(material, names[-1])
    if not readers:
        return material
    return material.replace(reading=_account(material, sites, pairs, options))


def _settle_overlaps(sites: Columns | None, pairs: Columns | None, options: TableOptions) -> None:
    """An option overrides the pairs' column, which overrides the sites'."""
    for reader in filter(None, (sites, pairs)):
        # The option may be the whole λ, or only its inner part.
        if options.reorganization is not None and "outer_reorganization" not in reader.named:
            reader.set_aside("outer_reorganization")
    if pairs and options.reorganization is not None:
        pairs.set_aside("reorganization", is_settled=True)
    if pairs and "rate" not in pairs.columns:
        pairs.set_aside("reverse_rate")


def _account(
    material: Material, sites: Columns | None, pairs: Columns | None, options: TableOptions
) -> dict[str, Any]:
    """What became of each column. It warns of those that are unused and look as if they matter."""
    readers = [reader for reader in (sites, pairs) if reader]
    if pairs:
        # Options may have replaced what the pairs gave.
        replaced = ["coupling", "coupling_squared"] if options.coupling is not None else []
        replaced += ["rate", "reverse_rate"] if material.rates is None else []
        for name in replaced:
            pairs.set_aside(name, is_settled=True)
    used = [entry for reader in readers for entry in reader.used()]
    for reader in readers:
        reader.warn_of_unused({entry["quantity"]: entry["column"] for entry in used})
    has_no_energies = material.energies is None and material.energy_differences is None
    mistaken = sites.for_other_carrier("energy") if sites and has_no_energies else None
    if mistaken:
        warn(mistaken, DataWarning)
    unused = [reader.table.headers[place] for reader in readers for place in reader.unused()]
    return {
        "carrier_type": material.carrier_type,
        "columns": used,
        "unused": unused,
        "written_by_nxgrw": all(reader.table.is_ours for reader in readers),
    }


def _check_columns(
    sites: Columns | None, pairs: Columns | None, options: TableOptions, has_atoms: bool
) -> None:
    """Every column that is needed or named must be there."""
    readers = [reader for reader in (sites, pairs) if reader]
    if not readers and not has_atoms:
        raise InputError("give a table of sites, a table of pairs, or both")
    for name, header in options.columns_of(None).items():
        columns = [reader.columns[name] for reader in readers if name in reader.columns]
        if header is not None and not any(headers.is_called(column, header) for column in columns):
            if not readers:
                raise InputError(f"there is no table to take the column {header!r} from")
            raise readers[-1].missing(f"{name}={header!r}")
    for name in ("i", "j"):
        if pairs and name not in pairs.columns:
            raise pairs.missing(name)


def _placed_sites(
    sites: Columns | None,
    pairs: Columns | None,
    molecules: Molecules | None,
    options: TableOptions,
    names: list[str],
) -> Material:
    """The sites in their cell, with what the first table recorded of the graph that wrote it."""
    first = sites or pairs
    recorded = first.table.metadata if first else {}
    stored = {k: v for k, v in recorded.items() if not _ABOUT_TABLE.match(k)}
    if molecules is None:
        cell = OPEN_SPACE if options.box is None else make_cell(options.box)
        material = with_attributes(read_sites(sites, pairs, cell), stored, names[0])
    else:
        material = with_site_table(molecules, sites, pairs)
        material = with_attributes(material, stored, names[-1]).replace(cell=molecules.sites.cell)
    return _with_geometry(material, options)


def _with_pairs(material: Material, pairs: Columns | None, options: TableOptions) -> Material:
    if pairs and options.cutoff is not None:
        raise InputError("a cutoff finds pairs where there is no table of them; give only one")
    if pairs:
        return read_pairs(material, pairs, options)
    return material if options.cutoff is None else connect(material, options.cutoff)


def _require_physics(material: Material, name: str, reader: Columns | None, is_pairs: bool) -> None:
    lacking = "coupling" if material.couplings is None else "reorganization"
    is_lacking = material.couplings is None or material.reorganizations is None
    mistaken = reader.for_other_carrier(lacking) if reader and is_lacking else None
    if mistaken:
        raise InputError(mistaken)
    if material.couplings is None and reader and is_pairs:
        raise reader.missing("the coupling or the rate")
    if material.couplings is None:
        raise InputError(
            f"{name} lists only sites; add a table of pairs, or make them with "
            "cutoff=, coupling= and decay_length= (--cutoff, --coupling, --decay-length)"
        )
    if material.reorganizations is None:
        if reader is None:
            raise InputError(
                f"{name} has no λ; pass one for all as reorganization= (--reorganization)"
            )
        raise reader.missing("λ", "pass one for all as reorganization= (--reorganization), or ")


def _with_geometry(material: Material, options: TableOptions) -> Material:
    cell = material.cell
    if options.box is not None:
        stored = None if cell is OPEN_SPACE else cell.periodic
        cell = make_cell(options.box, stored if options.periodic is None else options.periodic)
    elif options.periodic is not None:
        if cell is OPEN_SPACE and any(three_flags(options.periodic)):
            raise InputError("a periodic material needs its box; pass box= (--box)")
        cell = cell if cell is OPEN_SPACE else Cell(cell.vectors, three_flags(options.periodic))
    carrier_type = options.carrier_type or material.carrier_type
    if material.conditions.field is not None and carrier_type != material.carrier_type:
        raise InputError(
            f"the tables were written for {material.carrier_type}s, not {carrier_type}s"
        )
    material = material.replace(cell=cell, carrier_type=carrier_type)
    return material.replace(axis=material.axis or separating_axis(material))


def _with_couplings(material: Material, options: TableOptions) -> Material:
    if (options.coupling, options.decay_length, options.coupling_distance) == (None, None, None):
        return material
    if not len(material.tails):
        raise InputError("couplings by distance need pairs; find them with cutoff= (--cutoff)")
    if options.coupling is None or options.decay_length is None:
        raise InputError(
            "couplings by distance need both coupling= and decay_length= "
            "(--coupling, --decay-length)"
        )
    steps = material.steps("a coupling by distance")
    distance = options.coupling_distance
    if distance is None:
        distance = float(np.linalg.norm(steps, axis=1).min())
    decay = CouplingDecay(in_ev("coupling", options.coupling), distance, options.decay_length)
    return material.replace(couplings=decay.at(steps), rates=None)


def _with_reorganizations(
    material: Material, sites: Columns | None, pairs: Columns | None, options: TableOptions
) -> Material:
    """The inner λ from the option, the pairs or the sites; and an outer one added to it."""
    arc_extras = dict(material.arc_extras)
    outer = arc_extras.pop(OUTER, None)
    inner = material.reorganizations
    if options.reorganization is not None:
        value = checks.positive("reorganization (λ)", in_ev("λ", options.reorganization))
        inner = np.full(len(material.tails), value)
        material = material.replace(rates=material.rates if material.couplings is None else None)

    # A pair takes the mean of its sites' values.
    def from_sites(name: str, given: Floats | None) -> Floats | None:
        by_site = sites.numbers(name) if sites else None
        if sites is None or by_site is None:
            return given
        if given is not None:
            sites.set_aside(name, is_settled=options.reorganization is not None)
            return given
        return (by_site[material.tails] + by_site[material.heads]) / 2

    by_site = sites.numbers("reorganization") if sites else None
    if sites and by_site is not None:
        sites.refuse(by_site <= 0, "reorganization", "λ must be positive")
        material = material.replace(site_extras=material.site_extras | {"reorganization": by_site})
    inner = from_sites("reorganization", inner)
    outer = from_sites("outer_reorganization", outer)
    if inner is None:
        for reader in filter(None, (sites, pairs)):
            reader.set_aside("outer_reorganization")
    total = inner if inner is None or outer is None else inner + outer
    return material.replace(reorganizations=total, arc_extras=arc_extras)


def _reconcile_rates(material: Material, name: str) -> Material:
    """Given rates win over the columns beside them, but not silently. NaN marks the others."""
    if material.rates is None or material.couplings is None:
        return material
    given = np.isfinite(material.rates)
    try:
        computed = with_changes(material.replace(rates=None))
    except InputError:
        if given.all():
            return material
        raise
    rates = np.where(given, material.rates, computed.arcs().rates)
    if agrees_with_law(computed.replace(rates=rates)):
        return computed.replace(rates=rates)
    conflict = (
        f"the couplings and energies give other rates at {computed.conditions.temperature:g} K "
        "and the recorded field, if any"
    )
    if not given.all():
        raise InputError(
            f"{name} has rates for only one direction of some pairs, and {conflict}; drop the "
            "rate column, or pass directed=True (--directed)"
        )
    warn(
        f"{name}: the rate column is used, though {conflict}; to use those, drop the column or "
        "set the rates again",
        DataWarning,
    )
    return material
