"""ToFeT's .xyz, .edge and .sim files: ångström, eV and V/Å, with no headers."""

import re
from collections.abc import Iterator
from pathlib import Path

import numpy as np

from nxgrw._base import checks
from nxgrw._base.errors import DataWarning, InputError, warn
from nxgrw._base.files import PathLike
from nxgrw._base.lengths import ANGSTROMS_PER_METRE, NM_PER_ANGSTROM
from nxgrw._io import content
from nxgrw._io.tables.delimited import COMMENT_STARTS, split_words
from nxgrw._io.tables.pair_checks import reverse_rows
from nxgrw._io.tables.table import TEXT, Table, look_up
from nxgrw._io.text import is_number
from nxgrw._physics.material import BULK, SINK, SOURCE, Conditions, Material, mirror
from nxgrw._physics.pairs import with_even_couplings

_ROLES = {"g": SOURCE, "c": SINK, "-": BULK}
# Settings that change ToFeT's physics: the values that change nothing, and what to do here.
_NOT_APPLIED = {
    "mode": ("tof", "the result is a time of flight"),
    "hoppers": (r"1(\.0*)?", "pass carriers=, or --carriers"),
    "hopperinteractions": ("0", "for repulsion pass permittivity=, or --permittivity"),
    "dielectric": ("", "pass it as permittivity=, or --permittivity"),
    "vds": (r"0(\.0*)?", "there is no transistor mode; the field is fieldZ"),
    "vg": (r"0(\.0*)?", "there is no gate"),
}
_SETTING = re.compile(r"^\s*(reorg|temp|fieldZ)\s+\S", re.MULTILINE | re.IGNORECASE)


def _rows(text: str) -> Iterator[tuple[int, list[str]]]:
    for number, line in enumerate(text.split("\n"), 1):
        words = split_words(line)
        if words and not line.lstrip().startswith(COMMENT_STARTS):
            yield number, words


def part_of(path: PathLike) -> str | None:
    """Which part of a ToFeT input the file is, "xyz" or "sim", if either."""
    text = content.start_of_text(path)
    _, words = next(_rows(text), (0, []))
    if len(words) in (4, 5) and all(map(is_number, words[:3])) and words[3].lower() in _ROLES:
        return "xyz"
    return "sim" if _SETTING.search(text) else None


def _table(path: PathLike, headers: list[str], optional: int) -> Table:
    rows = list(_rows(content.read_text(path).text))
    if not rows:
        raise InputError(f"{path} has no rows")
    _, first_words = rows[0]
    width = min(max(len(first_words), len(headers) - optional), len(headers))
    for number, words in rows:
        if len(words) != width:
            raise InputError(
                f"{path}, row {number}: expected the {width} values "
                f"'{' '.join(headers[:width])}' of a ToFeT file, but found {len(words)}"
            )
    cells = np.array([words for _, words in rows], TEXT)
    return Table(str(path), headers[:width], list(cells.T), [number for number, _ in rows])


def _settings(path: PathLike) -> dict[str, float]:
    settings: dict[str, float] = {}
    ignored = []
    for number, (key, *values) in _rows(content.read_text(path).text):
        if key.lower() in _NOT_APPLIED:
            harmless, instead = _NOT_APPLIED[key.lower()]
            if not re.fullmatch(harmless, "".join(values[:1]).lower()):
                ignored.append(f"'{' '.join([key, *values[:1]])}' ({instead})")
        if key.lower() in ("reorg", "temp", "fieldz"):
            line = Table(str(path), [key], [np.array(values[:1] or [""], TEXT)], [number])
            value = float(line.numbers(0)[0])
            line.check_decimal_marks()
            if settings.setdefault(key.lower(), value) != value:
                raise line.error(0, f"{key} is set twice, to different values")
    if ignored:
        warn(f"{path}: these settings are not applied: {'; '.join(ignored)}", DataWarning)
    return settings


def _sim_beside(xyz: PathLike) -> Path:
    found = sorted(Path(xyz).parent.glob("*.sim"))
    if len(found) != 1:
        raise InputError(
            f"{xyz} needs ToFeT's .sim file, and there are {len(found)} beside it; name one, or "
            "give λ as reorganization= (--reorganization)"
        )
    return found[0]


def read_parts(
    xyz: PathLike, edge: PathLike, sim: PathLike | None, reorganization: float | None
) -> Material:
    """The material, with the file's conditions but no rates."""
    sites = _table(xyz, ["x", "y", "z", "type", "E"], optional=1)
    with_energies = len(sites.headers) == 5
    edges = _table(edge, ["i", "j", "J"] if with_energies else ["i", "j", "J", "dE"], optional=0)
    if sim is None and reorganization is None:
        sim = _sim_beside(xyz)
    settings = {} if sim is None else _settings(sim)
    if reorganization is None and "reorg" not in settings:
        raise InputError(f"{sim} has no 'reorg' line; give λ as reorganization= (--reorganization)")
    reorganization = settings["reorg"] if reorganization is None else reorganization

    roles = np.array([_ROLES.get(kind.lower(), -1) for kind in sites.texts(3)], np.int8)
    if roles.min() < 0:
        raise sites.error(roles.argmin(), "the type must be g, c or -", 3)
    ids = range(len(roles))
    # A negative fieldZ pushes toward +z; we call the carrier a hole and turn the field around.
    field = (0.0, 0.0, 0.0 - settings.get("fieldz", 0.0) * ANGSTROMS_PER_METRE)
    listed = Material(
        ids,
        look_up(edges, 0, ids),
        look_up(edges, 1, ids),
        positions=np.column_stack([sites.numbers(axis) for axis in range(3)]) * NM_PER_ANGSTROM,
        energies=sites.numbers(4) if with_energies else np.zeros(len(ids)),
        roles=roles,
        couplings=edges.numbers(2),
        reorganizations=np.full(len(edges.rows), checks.positive("λ (reorg)", reorganization)),
        energy_differences=None if with_energies else edges.numbers(3),
        axis="z",
        conditions=Conditions(settings.get("temp"), field),
    )
    sites.check_decimal_marks()
    edges.check_decimal_marks()
    lacks_reverse = reverse_rows(listed, edges) < 0
    both = mirror(listed.replace(displacements=listed.steps("ToFeT")), lacks_reverse)
    both = with_even_couplings(both, edge)
    return both.take_arcs((both.couplings != 0) & (both.tails != both.heads))
