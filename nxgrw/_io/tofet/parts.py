"""ToFeT's .xyz, .edge and .sim files: ångström, eV and V/Å, with no headers."""

import re
from collections.abc import Iterator
from pathlib import Path

import numpy as np

from nxgrw._base import checks
from nxgrw._base.doubts import doubt, is_a_command, option
from nxgrw._base.errors import DataWarning, InputError, warn
from nxgrw._base.files import PathLike
from nxgrw._base.units import ANGSTROMS_PER_METRE, NM_PER_ANGSTROM
from nxgrw._io import content
from nxgrw._io.attributes import TOFET_SETTINGS
from nxgrw._io.tables.delimited import COMMENT_STARTS, split_words
from nxgrw._io.tables.pair_checks import reverse_rows
from nxgrw._io.tables.table import TEXT, Table, look_up
from nxgrw._io.text import is_number
from nxgrw._physics.couplings.near_pairs import without_zero_couplings
from nxgrw._physics.material import BULK, SINK, SOURCE, Conditions, Material, mirror
from nxgrw._physics.pairs import with_even_couplings

_ROLES = {"g": SOURCE, "c": SINK, "-": BULK}
_NUMBERS = ("reorg", "temp", "fieldz", "hoppers", "hopperinteractions", "dielectric")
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
    for number, (key, *values) in _rows(content.read_text(path).text):
        if key.lower() == "mode":
            _check_mode(path, "".join(values[:1]))
        if key.lower() in _NUMBERS:
            line = Table(str(path), [key], [np.array(values[:1] or [""], TEXT)], [number])
            value = float(line.numbers(0)[0])
            line.check_decimal_marks()
            if settings.setdefault(key.lower(), value) != value:
                raise line.error(0, f"{key} is set twice, to different values")
    return settings


def _check_mode(path: PathLike, mode: str) -> None:
    if mode.lower() == "fet":
        doubt(
            f"{path} has 'mode {mode}', which is a transistor, and we model none; for a time of "
            "flight through this film, write 'mode tof' and give its fieldZ"
        )
    elif mode.lower() != "tof":
        warn(f"{path} has 'mode {mode}', but the result is for a time of flight", DataWarning)


def _carriers_of(sim: PathLike | None, settings: dict[str, float]) -> dict[str, float]:
    """The attributes for several hoppers, and for their repulsion. Commands apply them."""
    hoppers = settings.get("hoppers", 1.0)
    if hoppers == 1:
        return {}
    stated: dict[str, float] = {
        "carriers": checks.count(f"{sim}'s hoppers", int(hoppers) if hoppers % 1 == 0 else hoppers)
    }
    if settings.get("hopperinteractions"):
        if "dielectric" not in settings:
            raise InputError(f"{sim} has hopperInteractions, which needs a 'dielectric' line")
        stated["permittivity"] = checks.positive(f"{sim}'s dielectric", settings["dielectric"])
    if not is_a_command():
        warn(
            f"{sim} is for {hoppers:g} hoppers, and a graph holds no carriers; pass "
            f"{option(**stated)} where you solve it",
            DataWarning,
        )
    return {TOFET_SETTINGS[name]: value for name, value in stated.items()}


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
        extras=_carriers_of(sim, settings),
    )
    sites.check_decimal_marks()
    edges.check_decimal_marks()
    lacks_reverse = reverse_rows(listed, edges) < 0
    both = mirror(listed.replace(displacements=listed.steps("ToFeT")), lacks_reverse)
    both = with_even_couplings(both, edge)
    return without_zero_couplings(both.take_arcs(both.tails != both.heads))
