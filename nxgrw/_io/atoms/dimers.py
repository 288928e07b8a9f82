"""Pairs of whole molecules as XYZ files, and the table in which their couplings are entered."""

import dataclasses
import itertools
from collections import Counter
from collections.abc import Hashable, Iterable
from pathlib import Path

import numpy as np
import pandas as pd

from nxgrw._base.arrays import Floats, Index, Ints, first_members
from nxgrw._base.doubts import option
from nxgrw._base.errors import InputError
from nxgrw._base.files import PathLike, as_path, replacing
from nxgrw._base.progress import Progress
from nxgrw._base.units import NM_PER_ANGSTROM
from nxgrw._io.tables.numbering import Molecules
from nxgrw._io.tables.options import Purpose, TableOptions
from nxgrw._io.tables.reading import FileOrFrame, read_table_files
from nxgrw._io.tables.vocabulary import QUANTITIES
from nxgrw._physics.material import MISMATCH, Material
from nxgrw._physics.pairs import pair_numbers

_STEP = ["dx", "dy", "dz"]
# They name their units, so that an option which is meant for other tables cannot rescale them.
_HEADERS = ["i", "j", "coupling (eV)", "dx (nm)", "dy (nm)", "dz (nm)", "file"]
_OF_PAIRS = [name for name, quantity in QUANTITIES.items() if "sites" not in quantity.tables]


def asked_for(
    molecules: Molecules,
    pairs: Iterable[tuple[Hashable, Hashable]] | pd.Series | pd.DataFrame,
    sites: FileOrFrame | None,
    options: TableOptions,
) -> Material:
    """One arc for each of the user's `pairs`, which are numbered as a table of couplings is."""
    if isinstance(pairs, pd.DataFrame):
        frame = pairs[[name for name in ("i", "j", *_STEP) if name in pairs]]
    else:
        try:
            listed = pairs.index if isinstance(pairs, pd.Series) else pairs
            frame = pd.DataFrame([(i, j) for i, j in listed], columns=["i", "j"])
        except (TypeError, ValueError):
            raise InputError(
                "pairs must be pairs of molecules' numbers, such as [(1, 2)]"
            ) from None
    if frame.empty:
        raise InputError("there are no pairs to write")

    # Of the options, only those for the sites and the cell apply.
    plain = dataclasses.replace(
        options,
        columns={k: v for k, v in (options.columns or {}).items() if k not in _OF_PAIRS},
        directed=True,
        cutoff=None,
        coupling=None,
        coupling_distance=None,
        decay_length=None,
    )
    frame = frame.drop_duplicates().reset_index(drop=True)
    arcs = read_table_files(sites, frame, plain, Purpose(False, True), molecules)
    return arcs.take_arcs(np.sort(first_members(pair_numbers(arcs))))


def write_dimer_files(molecules: Molecules, pairs: Material, folder: PathLike) -> Path:
    """One for each arc of `pairs`. It returns the table's path."""
    folder = as_path(folder)
    places = molecules.places_of(pairs.ids)
    _require_elements(molecules, places[np.union1d(pairs.tails, pairs.heads)])
    steps = _exact_steps(molecules.sites.located("a dimer")[places], pairs)
    nearest = pairs.cell.nearest_image(steps)
    images = pairs.images()

    texts = {}
    rows = []
    for arc, (tail, head) in enumerate(zip(pairs.tails, pairs.heads, strict=True)):
        name = f"dimer_{pairs.ids[tail]}_{pairs.ids[head]}"
        is_taken = f"{name}.xyz" in texts
        if images is not None and (
            is_taken or not np.allclose(nearest[arc], steps[arc], atol=MISMATCH)
        ):
            name += "_image_{}_{}_{}".format(*images[arc])
        ids = pairs.ids[tail], pairs.ids[head]
        texts[f"{name}.xyz"] = _xyz(molecules, ids, (places[tail], places[head]), steps[arc])
        rows.append((*ids, None, *(steps[arc].round(4) + 0.0), f"{name}.xyz"))
    table = pd.DataFrame(rows, columns=_HEADERS)
    table_text = table.to_csv(index=False, lineterminator="\n")

    for name, text in texts.items():
        if not _is_free_for(folder / name, text):
            raise InputError(
                f"{folder / name} holds another dimer, and is not overwritten; use another folder"
            )
    numbered = (f"pairs_{number}.csv" for number in itertools.count(2))
    names = itertools.chain(["pairs.csv"], numbered)
    table_name = next(name for name in names if _is_free_for(folder / name, table_text))
    # The table comes last, so that it lists no file that is missing.
    _write_new(folder, texts | {table_name: table_text})
    return folder / table_name


def formulas_of(molecules: Molecules, film: Material) -> dict[str, int]:
    """How many of the film's molecules have each formula, which follows its species' name."""
    places = molecules.places_of(film.ids)
    _require_elements(molecules, places)
    species = [None] * film.size if film.species is None else film.species
    formulas = map(molecules.shapes.formula, places.tolist())
    labels = (
        f"{name}: {text}" if name else text for name, text in zip(species, formulas, strict=True)
    )
    return dict(Counter(labels).most_common())


def _require_elements(molecules: Molecules, places: Ints) -> None:
    """A wrong element makes another molecule, whose coupling tells nothing."""
    shapes = molecules.shapes
    atoms = np.concatenate([shapes.atoms[place] for place in places])
    unsure = atoms[np.not_equal(shapes.unsure_names[atoms], None)]  # type: ignore[call-overload]
    if not len(unsure):
        return
    names = dict.fromkeys(shapes.unsure_names[unsure].tolist(), "ELEMENT")
    raise InputError(
        f"{molecules.name} does not tell the element of the atoms {', '.join(map(repr, names))} "
        f"for certain; if they are single atoms, state each, as in {option(masses=names)}. A dimer "
        "needs all atoms, so a film of united atoms or beads must get its hydrogens or atoms back "
        "first"
    )


def _exact_steps(centres: Floats, pairs: Material) -> Floats:
    """A table's vectors are rounded, so they only choose the image. A dimer's file never varies."""
    separations = centres[pairs.heads] - centres[pairs.tails]
    images = pairs.cell.nearest_whole_cells(pairs.steps("a dimer") - separations)
    return separations + (images + 0.0) @ pairs.cell.vectors


def _xyz(
    molecules: Molecules, ids: tuple[Hashable, Hashable], places: tuple[Index, Index], step: Floats
) -> str:
    """The first molecule's centre is at the origin."""
    shapes = molecules.shapes
    lines = []
    facts = []
    for word, number, place, centre in zip(
        ("first", "second"), ids, places, (np.zeros(3), step), strict=True
    ):
        atoms = shapes.atoms[place]
        facts.append(f"{word}_molecule={number} {word}_atoms={len(atoms)}")
        positions = (shapes.offsets[atoms] + centre) / NM_PER_ANGSTROM
        for symbol, (x, y, z) in zip(shapes.symbols[atoms], positions, strict=True):
            lines.append(f"{symbol:<2} {x:11.5f} {y:11.5f} {z:11.5f}")
    return "\n".join([str(len(lines)), " ".join(facts), *lines, ""])


def _is_free_for(file: Path, text: str) -> bool:
    """Whether it is absent, or has just this text already."""
    return not file.exists() or (file.is_file() and file.read_bytes() == text.encode())


def _write_new(folder: Path, texts: dict[str, str]) -> None:
    try:
        folder.mkdir(parents=True, exist_ok=True)
    except OSError as error:
        raise InputError(f"cannot make the folder {folder}: {error.strerror}") from error
    with Progress("writing dimers", len(texts), "files") as progress:
        for name, text in texts.items():
            if not (folder / name).exists():
                with replacing(folder / name) as temporary:
                    temporary.write_bytes(text.encode())
            progress.advance()
