"""A recipe for a material: what sweeps and commands build their arrays from."""

import dataclasses
import hashlib
import numbers
import os
from collections.abc import Sequence
from typing import Any

import networkx as nx
import numpy as np

from nxgrw._base import checks
from nxgrw._base.errors import InputError
from nxgrw._base.files import existing_file
from nxgrw._graph.conversion import to_whole_material
from nxgrw._graph.graphml import read_graphml
from nxgrw._io import content
from nxgrw._io.attributes import arc_columns, attributes_of, site_columns
from nxgrw._io.tables.columns import TableOptions
from nxgrw._io.tables.reading import read_table_files, sort_table_files
from nxgrw._io.tofet import parts as tofet
from nxgrw._io.units import in_nm
from nxgrw._io.votca import state as votca
from nxgrw._physics import completion
from nxgrw._physics.constants import AXES
from nxgrw._physics.disorder import Disorder
from nxgrw._physics.electrodes import cut_open
from nxgrw._physics.lattice import ALQ3_COUPLING, ALQ3_REORGANIZATION, CouplingDecay, build_lattice
from nxgrw._physics.material import SINK, SOURCE, Material

_OPTIONS = {
    "a lattice": {
        "carrier_type",
        "periodic",
        "cutoff",
        "coupling",
        "decay_length",
        "reorganization",
    },
    "a graph": set(),
    "a GraphML file": {"carrier_type"},
    "a VOTCA state file": {"carrier_type"},
    "ToFeT's files": {"reorganization"},
    "tables": {field.name for field in dataclasses.fields(TableOptions)},
}


class Film:
    """Where a sweep gets its material, without building a graph.

    Parameters
    ----------
    source
        A lattice's shape, a graph, or one or more files as on the command line.
    sigma, correlated, distribution
        Draw site energies for each seed. They replace any that the source has.
    exclude, repeat
        Species to leave out, and copies of the cell along its three vectors.
    thickness
        The depth of each electrode (nm), as in `slab`.
    **options
        `carrier_type`; for tables the options of `read_tables`; and for a lattice `periodic`,
        `cutoff`, `coupling`, `decay_length` and `reorganization`.

    Examples
    --------
    >>> Film((8, 8, 8), sigma=0.19)
    <Film from a lattice>
    """

    def __init__(
        self,
        source: Any,
        *,
        sigma: float | None = None,
        correlated: bool = False,
        distribution: str = "gaussian",
        exclude: str | Sequence[str] | None = None,
        repeat: Sequence[int] | None = None,
        thickness: float | None = None,
        **options: Any,
    ) -> None:
        self._kind, self._source = _recognise(source)
        self._options = {name: value for name, value in options.items() if value is not None}
        self._exclude = [exclude] if isinstance(exclude, str) else list(exclude or ())
        self._repeat, self._thickness = repeat, in_nm("thickness", thickness)
        if sigma is None and (correlated or distribution != "gaussian"):
            raise InputError("a correlation or a distribution of energies needs sigma= (--sigma)")
        mean = Disorder.mean_energy if self._kind == "a lattice" else 0.0
        self._disorder = None if sigma is None else Disorder(sigma, correlated, distribution, mean)
        unused = sorted(set(self._options) - _OPTIONS[self._kind])
        if self._kind == "a lattice":
            unused += ["exclude"] * bool(exclude) + ["repeat"] * (repeat is not None)
        if unused:
            raise InputError(f"the option {unused[0]!r} does not apply to {self._kind}")

    def __repr__(self) -> str:
        return f"<Film from {self._kind}>"


def _recognise(source: Any) -> tuple[str, Any]:
    if isinstance(source, nx.Graph):
        return "a graph", to_whole_material(source)
    items = (
        [source]
        if isinstance(source, str | os.PathLike) or not np.iterable(source)
        else list(source)
    )
    if items and all(isinstance(item, numbers.Real) for item in items):
        return "a lattice", tuple(items)
    files = [existing_file(item) for item in items]
    kinds = [content.kind_of(file) for file in files]
    parts = [
        tofet.part_of(f) if kind == "text" else None for f, kind in zip(files, kinds, strict=True)
    ]
    if "xyz" in parts:
        if parts.count(None) != 1 or parts.count("xyz") > 1 or parts.count("sim") > 1:
            raise InputError("ToFeT's input is one .xyz file, one .edge file and its .sim file")
        by_part = dict(zip(parts, files, strict=True))
        return "ToFeT's files", (by_part["xyz"], by_part[None], by_part.get("sim"))
    if len(files) == 1 and kinds[0] in ("hdf5", "sqlite", "graphml"):
        return "a GraphML file" if kinds[0] == "graphml" else "a VOTCA state file", files
    if len(files) not in (1, 2):
        raise InputError(
            f"expected one file, or a file of sites and one of pairs, not {len(files)}"
        )
    return "tables", files


def is_random(film: Film) -> bool:
    return film._disorder is not None


def frames_of(film: Film) -> list[int] | None:
    return votca.votca_frames(film._source[0]) if film._kind == "a VOTCA state file" else None


def default_frame(film: Film) -> int:
    return votca.default_frame(film._source[0])


def load(film: Film, frame: int | None, complete: bool = True) -> Material | None:
    """The part that does not depend on the seed; None for a lattice, which is built whole."""
    kind, source, options = film._kind, film._source, film._options
    if kind == "a VOTCA state file":
        material = votca.read_state(source[0], options.get("carrier_type", "hole"), frame)
    elif frame is not None:
        raise InputError(f"there are no frames in {kind}; only VOTCA state files have them")
    elif kind == "a lattice":
        return None
    elif kind == "a graph":
        material = source
    elif kind == "a GraphML file":
        material = read_graphml(source[0])
        if options.get("carrier_type", material.carrier_type) != material.carrier_type:
            raise InputError(
                f"{source[0]} holds the energies and rates of {material.carrier_type}s"
            )
    elif kind == "tables":
        table_options = TableOptions(**options)
        material = read_table_files(
            *sort_table_files(source, table_options), table_options, complete
        )
    else:
        xyz, edge, sim = source
        material = tofet.read_parts(xyz, edge, sim, options.get("reorganization"))
    if film._exclude:
        material = material.keep_sites(completion.sites_without(material, film._exclude))
    return material if film._repeat is None else completion.tile(material, film._repeat)


def realise(
    film: Film, loaded: Material | None, seed: Any, axis: str | None, electrodes: str
) -> Material:
    """One realisation, perhaps without rates.

    `electrodes` is "needed" to cut a slab unless there is one, "if asked" to cut only for an
    `axis` or thickness, and "none" for the periodic bulk.
    """
    if axis is not None:
        checks.one_of("axis", axis, AXES)
    if loaded is None:
        material = _lattice(film, seed, None if electrodes == "none" else axis or "x")
    elif film._disorder is not None:
        material = completion.with_disorder(loaded, film._disorder, seed)
    else:
        material = loaded
    if electrodes == "none":
        return material.replace(axis=axis or material.axis)
    has_roles = material.with_role(SOURCE).any() or material.with_role(SINK).any()
    asked = film._thickness is not None or (
        axis is not None and not (has_roles and axis == (material.axis or "x"))
    )
    if asked or (electrodes == "needed" and not has_roles):
        if material.positions is None:
            raise InputError(
                "the material has no positions to cut a slab by; give its sites the roles "
                "'source' and 'sink'"
            )
        thickness = 0.5 if film._thickness is None else film._thickness
        return cut_open(material, axis or material.axis or "x", thickness)[0]
    return material


def _lattice(film: Film, seed: Any, open_axis: str | None) -> Material:
    options = film._options
    return build_lattice(
        film._source,
        film._disorder or Disorder(),
        seed,
        periodic=options.get("periodic", [axis != open_axis for axis in AXES]),
        cutoff=in_nm("cutoff", options.get("cutoff", 1.5)),
        decay=CouplingDecay(
            options.get("coupling", ALQ3_COUPLING),
            1.0,
            in_nm("decay_length", options.get("decay_length", 1.0)),
        ),
        reorganization=options.get("reorganization", ALQ3_REORGANIZATION),
        carrier_type=options.get("carrier_type", "hole"),
    )


def without_source(film: Film) -> Film:
    """A light copy for workers, which get the loaded material beside it."""
    light = object.__new__(Film)
    vars(light).update(vars(film), _source=film._source if film._kind == "a lattice" else None)
    return light


def identity(film: Film, loaded: Material | None) -> dict[str, Any]:
    """What must be equal for two sweeps to be of the same film. Paths are not part of it."""
    digest = hashlib.sha256()
    if film._kind == "a VOTCA state file":
        with open(film._source[0], "rb") as stream:
            digest = hashlib.file_digest(stream, "sha256")
    elif loaded is not None:
        digest.update(repr(sorted(attributes_of(loaded).items())).encode())
        columns = (
            {"i": loaded.tails, "j": loaded.heads} | site_columns(loaded) | arc_columns(loaded)
        )
        for column in columns.values():
            digest.update(
                repr(column.tolist()).encode() if column.dtype == object else column.tobytes()
            )
    options = {"carrier_type": "hole"} | film._options
    return {
        "source": list(film._source) if film._kind == "a lattice" else digest.hexdigest(),
        "disorder": film._disorder and dataclasses.asdict(film._disorder),
        "exclude": sorted(film._exclude),
        "repeat": film._repeat,
        "thickness": film._thickness,
        # Earlier releases drew other correlated energies from the same seed.
        **({"correlated_energies": 2} if film._disorder and film._disorder.correlated else {}),
        **options,
    }
