"""Tables of sites and pairs, into a material."""

import dataclasses
import itertools
import os
import re
from collections.abc import Sequence
from functools import partial
from pathlib import Path
from typing import Any, TypeAlias

import numpy as np
import pandas as pd

from nxgrw._base import checks
from nxgrw._base.arrays import first_members
from nxgrw._base.doubts import doubt
from nxgrw._base.errors import DataWarning, InputError, warn
from nxgrw._base.files import PathLike
from nxgrw._base.units import fold
from nxgrw._io.attributes import with_attributes
from nxgrw._io.tables import containers
from nxgrw._io.tables.choice import carrier_type_of
from nxgrw._io.tables.columns import Columns
from nxgrw._io.tables.headers import columns_called, columns_of
from nxgrw._io.tables.numbering import Molecules, with_site_table
from nxgrw._io.tables.options import Purpose, TableOptions
from nxgrw._io.tables.sites import read_sites
from nxgrw._io.tables.supplements import (
    with_couplings,
    with_geometry,
    with_pairs,
    with_reorganizations,
)
from nxgrw._io.tables.suspicions import (
    doubt_bare_lengths,
    doubt_energies,
    doubt_magnitudes,
    doubt_words,
)
from nxgrw._io.tables.table import Table
from nxgrw._io.tables.vocabulary import (
    DIMENSION_OF,
    KINDS_OF_ENERGY,
    QUANTITIES,
    SITE_ENERGY,
)
from nxgrw._physics.completion import sites_without
from nxgrw._physics.couplings.marks import CONTACT_DISTANCE
from nxgrw._physics.geometry.cell import OPEN_SPACE, make_cell
from nxgrw._physics.geometry.misplaced import misplaced_sites
from nxgrw._physics.material import Material
from nxgrw._physics.pairs import pair_numbers
from nxgrw._physics.rates.computing import agrees_with_law, with_changes

FileOrFrame: TypeAlias = PathLike | pd.DataFrame
# The recorded keys that describe the table, and not the graph.
_ABOUT_TABLE = re.compile(r"type of |own |directed$|parallel_arcs$")


def sort_table_files(files: list[Path], options: TableOptions) -> tuple[Path | None, list[Path]]:
    """The file of sites and those of pairs, by their headers. A workbook alone may be both."""
    mapping = options.columns_of(None)
    named = {name: place for name, place in mapping.items() if not isinstance(place, int)}
    held = [containers.tables_in(file, named, options.encoding) for file in files]
    if len(files) == 1:
        kinds = held[0] or {"pairs" if "i" in mapping else "sites"}
        return None if kinds == {"pairs"} else files[0], files if "pairs" in kinds else []
    others = [place for place, kinds in enumerate(held) if kinds != {"pairs"}]
    if len(files) > 2 and len(others) > 1:
        raise InputError(
            f"{files[others[0]]} and {files[others[1]]} both lack the columns i and j; give one "
            "table of sites, and any number of pairs"
        )
    if not others:
        return None, files
    sites = 1 if held == [set(), {"sites"}] else others[0]
    return files[sites], files[:sites] + files[sites + 1 :]


def read_table_files(
    sites: FileOrFrame | None,
    pairs: FileOrFrame | Sequence[FileOrFrame] | None,
    options: TableOptions,
    purpose: Purpose,
    molecules: Molecules | None = None,
) -> Material:
    """`pairs` may be a list of several."""

    def table(path: FileOrFrame, kind: str) -> Table:
        if molecules is not None and not isinstance(path, str | os.PathLike):
            return containers.from_frame(path, f"the {kind} table")
        return containers.open_table(path, kind, options.columns_of(kind), options.encoding)

    site_table = None if sites is None else table(sites, "sites")
    pair_tables = [table(path, "pairs") for path in listed(pairs)]
    return from_tables(site_table, pair_tables, options, purpose, molecules)


def listed(pairs: FileOrFrame | Sequence[FileOrFrame] | None) -> list[FileOrFrame]:
    """From none, one or several tables."""
    return [] if pairs is None else list(pairs) if isinstance(pairs, list | tuple) else [pairs]


def from_tables(
    site_table: Table | None,
    pair_tables: list[Table],
    options: TableOptions,
    purpose: Purpose,
    molecules: Molecules | None = None,
) -> Material:
    """The material, with rates only if given. Its doubts go to `doubt`.

    Where gaps are allowed it has all its pairs, and NaN for the couplings that are to be drawn.
    """
    # Identify the columns.
    for name in options.columns or {}:
        checks.one_of("a key of columns", name, [*QUANTITIES, *KINDS_OF_ENERGY])
    for name in options.units or {}:
        with_units = filter(QUANTITIES.get, DIMENSION_OF)
        checks.one_of("a key of units", name, ["length", SITE_ENERGY, *with_units])
    tables = {"sites": site_table} if site_table else {}
    if pair_tables:
        tables["pairs"] = pair_tables[0]
    carrier_type = checks.parameter("carrier_type", carrier_type_of(tables, options) or "hole")
    is_carrier_stated = options.carrier_type is not None
    options = dataclasses.replace(
        options, carrier_type=carrier_type, allows_gaps=purpose.allows_gaps
    )
    drawn = purpose.draws_energies
    sites = Columns(site_table, "sites", options, drawn) if site_table else None
    pairs = [Columns(t, "pairs", _options_for(t, pair_tables, options), drawn) for t in pair_tables]
    readers = [sites, *pairs] if sites else pairs
    _check_columns(readers, pairs, options, molecules is not None)
    names = [reader.table.name for reader in readers]
    if molecules:
        names.insert(0, molecules.name)

    # Read them.
    for reader in readers:
        doubt_words(reader, is_carrier_stated)
    _settle_overlaps(readers, pairs, options)
    material = _placed_sites(sites, pairs, molecules, options, names)
    doubt_bare_lengths(material, None if molecules else sites, options)
    material = with_pairs(material, pairs, options)
    material = with_couplings(material, options)
    material = with_reorganizations(material, sites, readers, options)
    if options.allows_gaps and molecules and len(material.tails):
        material = _with_contacts(material, molecules)

    # Check the whole.
    for reader in readers:
        reader.table.check_decimal_marks()
    if purpose.needs_rates and material.rates is None:
        _require_physics(material, names[-1], pairs[0] if pairs else sites, is_pairs=bool(pairs))
    _doubt_numbers(material, sites, pairs, options, purpose)
    # Vectors that fit the positions confirm them.
    if not all({"dx", "na"} & set(reader.columns) for reader in pairs):
        # The graph that our own tables hold may have had any positions.
        is_ours = all(reader.table.is_ours for reader in readers)
        report = partial(warn, category=DataWarning) if is_ours else doubt
        for finding in misplaced_sites(material):
            report(f"{' and '.join(names)}: {finding}")
    if pairs:
        material = _reconcile_rates(material, pairs[0])
    if not readers:
        return material
    return material.replace(reading=_account(material, sites, pairs, options))


def _options_for(table: Table, tables: list[Table], options: TableOptions) -> TableOptions:
    """Of several tables of pairs, each takes only the named columns that it has."""
    if len(tables) == 1:
        return options
    own = columns_of(table.headers, "pairs")
    columns = {
        name: header
        for name, header in (options.columns or {}).items()
        if not isinstance(header, str) or columns_called(own, header)
    }
    return dataclasses.replace(options, columns=columns)


def _doubt_numbers(
    material: Material,
    sites: Columns | None,
    pairs: list[Columns],
    options: TableOptions,
    purpose: Purpose,
) -> None:
    """Sites that will be left out raise no doubt."""
    if purpose.excluded:
        material = material.keep_sites(sites_without(material, purpose.excluded))
    if sites:
        doubt_energies(material, sites)
    doubt_magnitudes(material, [sites, *pairs] if sites else pairs, options)


def _settle_overlaps(readers: list[Columns], pairs: list[Columns], options: TableOptions) -> None:
    """An option overrides the pairs' column, which overrides the sites'."""
    for reader in readers:
        # The option may be the whole λ, or only its inner part.
        if options.reorganization is not None and "outer_reorganization" not in reader.named:
            reader.set_aside("outer_reorganization")
    for reader in pairs:
        if options.reorganization is not None:
            reader.set_aside("reorganization", is_settled=True)
        if options.allows_gaps:
            reader.set_aside("rate", is_settled=True)
        if "rate" not in reader.columns:
            reader.set_aside("reverse_rate")


def _account(
    material: Material, sites: Columns | None, pairs: list[Columns], options: TableOptions
) -> dict[str, Any]:
    """What became of each column. One that is unused and looks as if it mattered is a doubt."""
    readers = [sites, *pairs] if sites else pairs
    # Options may have replaced what the pairs gave.
    replaced = ["coupling", "coupling_squared"] if options.coupling is not None else []
    replaced += ["rate", "reverse_rate"] if material.rates is None else []
    for reader, name in itertools.product(pairs, replaced):
        reader.set_aside(name, is_settled=True)
    # Several tables of pairs mostly have the same columns.
    used = list({str(entry): entry for reader in readers for entry in reader.used()}.values())
    by_name = {name: column for reader in readers for name, column in reader.columns.items()}
    for reader in readers:
        reader.doubt_unused(by_name)
    has_no_energies = material.energies is None and material.energy_differences is None
    mistaken = sites.for_other_carrier("energy") if sites and has_no_energies else None
    if sites and mistaken:
        sites.doubt_about(
            "energy", f"{mistaken}; or for no energies, {sites.naming('energy', None)}"
        )
    unused = [reader.table.headers[place] for reader in readers for place in reader.unused()]
    return {
        "carrier_type": material.carrier_type,
        "columns": used,
        "unused": unused,
        "written_by_nxgrw": all(reader.table.is_ours for reader in readers),
    }


def _check_columns(
    readers: list[Columns], pairs: list[Columns], options: TableOptions, has_atoms: bool
) -> None:
    """Every column that is needed or named must be there."""
    if not readers and not has_atoms:
        raise InputError("give a table of sites, a table of pairs, or both")
    for name, header in options.columns_of(None).items():
        columns = [reader.columns[name] for reader in readers if name in reader.columns]
        start = fold(str(header))
        is_found = any(header == c.place or fold(c.header).startswith(start) for c in columns)
        if header is not None and not is_found:
            if not readers:
                raise InputError(f"there is no table to take the column {header!r} from")
            raise readers[-1].missing(f"{name}={header!r}")
    for reader, name in itertools.product(pairs, "ij"):
        if name not in reader.columns:
            raise reader.missing(name)
    if len(pairs) > 1 and len(readers) == len(pairs) and not has_atoms:
        raise InputError("several tables of pairs need a table of sites, or a file of atoms")


def _placed_sites(
    sites: Columns | None,
    pairs: list[Columns],
    molecules: Molecules | None,
    options: TableOptions,
    names: list[str],
) -> Material:
    """The sites in their cell, with what the first table recorded of the graph that wrote it."""
    first_pairs = pairs[0] if pairs else None
    first = sites or first_pairs
    recorded = first.table.metadata if first else {}
    stored = {k: v for k, v in recorded.items() if not _ABOUT_TABLE.match(k)}
    if molecules is None:
        cell = OPEN_SPACE if options.box is None else make_cell(checks.box_in_nm(options.box))
        material = with_attributes(read_sites(sites, first_pairs, cell), stored, names[0])
    else:
        material = with_site_table(molecules, sites, pairs)
        material = with_attributes(material, stored, names[-1]).replace(cell=molecules.sites.cell)
    return with_geometry(material, options)


def _with_contacts(material: Material, molecules: Molecules) -> Material:
    places = molecules.places_of(material.ids)
    pairs = pair_numbers(material)
    once = material.take_arcs(first_members(pairs))
    ends = places[once.tails], places[once.heads]
    distances = molecules.shapes.contact_distances(*ends, once.steps("pairs"))
    return material.replace(arc_extras=material.arc_extras | {CONTACT_DISTANCE: distances[pairs]})


def _require_physics(material: Material, name: str, reader: Columns | None, is_pairs: bool) -> None:
    lacking = "coupling" if material.couplings is None else "reorganization"
    is_lacking = material.couplings is None or material.reorganizations is None
    mistaken = reader.for_other_carrier(lacking) if reader and is_lacking else None
    if reader and mistaken:
        raise InputError(f"{reader.table.name}: {mistaken}")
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


def _reconcile_rates(material: Material, pairs: Columns) -> Material:
    """Given rates must agree with the columns beside them, or be named. NaN marks the others."""
    name = pairs.table.name
    if material.rates is None or material.couplings is None:
        return material
    given = np.isfinite(material.rates)
    if given.all() and material.conditions.law is not None:
        # Tables that record their law are held to it when the rates are used, as a graph is.
        return material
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
    if "rate" not in pairs.named and not pairs.table.is_ours:
        pairs.doubt(
            "rate",
            f"has rates, but {conflict}; use it with "
            f"{pairs.naming('rate', pairs.columns['rate'])}, or those with "
            f"{pairs.naming('rate', None)}",
        )
    return material
