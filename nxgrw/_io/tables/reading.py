"""Tables of sites and pairs, into a material."""

import dataclasses
import os
import re
from pathlib import Path
from typing import Any

import numpy as np

from nxgrw._base import checks
from nxgrw._base.errors import DataWarning, InputError, warn
from nxgrw._io.attributes import (
    with_attributes,
)
from nxgrw._io.tables import containers, headers
from nxgrw._io.tables.columns import Columns
from nxgrw._io.tables.length_options import implausible_lengths, with_lengths_in_nm
from nxgrw._io.tables.levels import choose_level
from nxgrw._io.tables.numbering import Molecules, with_site_table
from nxgrw._io.tables.options import TableOptions
from nxgrw._io.tables.pairs import read_pairs
from nxgrw._io.tables.sites import read_sites
from nxgrw._io.tables.table import Table
from nxgrw._io.units import DIMENSIONS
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
    mapping = options.columns or {}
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
    headers.check_mapping(options.columns or {}, headers.COLUMN_NAMES, "columns")
    headers.check_mapping(options.units or {}, {"length", *DIMENSIONS}, "units")
    sites = Columns(site_table, "sites", options) if site_table else None
    options = _with_carrier_type(options, sites, site_table or pair_table)
    pairs = Columns(pair_table, "pairs", options) if pair_table else None
    _check_columns(sites, pairs, options, molecules is not None)
    readers = [reader for reader in (sites, pairs) if reader]
    names = [reader.table.name for reader in readers]
    if molecules:
        names.insert(0, molecules.name)

    # Read them.
    as_given = options
    options = with_lengths_in_nm(options)
    material = _placed_sites(sites, pairs, molecules, options, names)
    for reader in readers:
        reader.check_carrier(material.carrier_type)
    suspicious = implausible_lengths(material, as_given, sites.factor("x") if sites else 1.0)
    material = _with_pairs(material, pairs, options)
    material = _with_couplings(material, options)
    material = _with_reorganizations(material, sites, options)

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
    return _reconcile_rates(material, names[-1])


def _with_carrier_type(
    options: TableOptions, sites: Columns | None, first: Table | None
) -> TableOptions:
    """The user's, or the one that was recorded, or that of the sites' levels."""
    carrier_type = options.carrier_type
    if first is not None:
        carrier_type = carrier_type or first.metadata.get("carrier_type")
    if sites is not None:
        carrier_type = choose_level(sites, carrier_type)
    return dataclasses.replace(options, carrier_type=carrier_type)


def _check_columns(
    sites: Columns | None, pairs: Columns | None, options: TableOptions, has_atoms: bool
) -> None:
    """Every column that is needed or named must be there."""
    readers = [reader for reader in (sites, pairs) if reader]
    if not readers and not has_atoms:
        raise InputError("give a table of sites, a table of pairs, or both")
    for name, header in (options.columns or {}).items():
        columns = [reader.columns[name] for reader in readers if name in reader.columns]
        if not any(headers.is_called(column, header) for column in columns):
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
    carrier_type = checks.one_of(
        "carrier_type", options.carrier_type or material.carrier_type, CHARGES
    )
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
    decay = CouplingDecay(options.coupling, distance, options.decay_length)
    return material.replace(couplings=decay.at(steps), rates=None)


def _with_reorganizations(
    material: Material, sites: Columns | None, options: TableOptions
) -> Material:
    """An option overrides the pairs' column, which overrides the sites'."""
    by_site = sites.numbers("reorganization") if sites else None
    if sites and by_site is not None:
        sites.refuse(by_site <= 0, "reorganization", "λ must be positive")
        material = material.replace(site_extras=material.site_extras | {"reorganization": by_site})
    if options.reorganization is not None:
        value = checks.positive("reorganization (λ)", options.reorganization)
        rates = material.rates if material.couplings is None else None
        return material.replace(reorganizations=np.full(len(material.tails), value), rates=rates)
    if material.reorganizations is None and by_site is not None:
        return material.replace(
            reorganizations=(by_site[material.tails] + by_site[material.heads]) / 2
        )
    return material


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
