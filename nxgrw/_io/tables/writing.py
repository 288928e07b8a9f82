"""A material as data frames, and data frames as files."""

import csv
import gzip
from contextlib import ExitStack
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd

from nxgrw._base.errors import InputError, import_extra
from nxgrw._base.files import PathLike, replacing
from nxgrw._io.attributes import (
    FORMAT_VERSION,
    arc_columns,
    attributes_of,
    site_columns,
)
from nxgrw._io.tables import delimited
from nxgrw._io.tables.containers import ATTRS_KEY
from nxgrw._io.text import guard_text
from nxgrw._physics.material import Material

_WRITABLE = (".csv", ".tsv", ".csv.gz", ".tsv.gz", ".parquet")


def to_frames(material: Material) -> tuple[pd.DataFrame, pd.DataFrame]:
    ids = pd.Series(np.fromiter(material.ids, object, material.size)).infer_objects().to_numpy()
    site_facts = attributes_of(material) | {f"own {name}": True for name in material.site_extras}
    arc_facts: dict[str, Any] = {"format_version": FORMAT_VERSION}
    arc_facts |= {f"own {name}": True for name in material.arc_extras}
    # Only what the usual rules for pairs would get wrong is recorded, so edited tables obey them.
    loops = (material.tails == material.heads).any()
    if loops or not np.isin(material.arc_keys(backwards=True), material.arc_keys()).all():
        arc_facts["directed"] = True
    if material.has_parallel_arcs():
        arc_facts["parallel_arcs"] = True
    sites = _frame({"id": ids}, site_columns(material), site_facts)
    ends = {"i": ids[material.tails], "j": ids[material.heads]}
    return sites, _frame(ends, arc_columns(material), arc_facts)


def _frame(
    keys: dict[str, np.ndarray], columns: dict[str, np.ndarray], metadata: dict[str, Any]
) -> pd.DataFrame:
    clash = set(keys) & set(columns)
    if clash:
        raise InputError(f"the attribute {clash.pop()!r} has the name of a key column; rename it")
    frame = pd.DataFrame(keys | columns)
    for name, column in columns.items():
        if column.dtype == object and len(set(map(type, column))) == 1:
            frame[name] = frame[name].infer_objects()
    frame.attrs[ATTRS_KEY] = metadata
    return frame


def write_table_files(material: Material, sites: PathLike, pairs: PathLike) -> None:
    """Neither file is replaced until both are written."""
    if Path(sites).resolve() == Path(pairs).resolve():
        raise InputError(f"sites and pairs need two files, but both would go to {sites}")
    for path in (sites, pairs):
        check_table_suffix(path)
    with ExitStack() as stack:
        for path, frame in zip((sites, pairs), to_frames(material), strict=True):
            write_frame(frame, stack.enter_context(replacing(path)))


def check_table_suffix(path: PathLike) -> None:
    if not str(path).lower().endswith(_WRITABLE):
        raise InputError(f"cannot write {path}: a table's name must end in {', '.join(_WRITABLE)}")


def write_frame(frame: pd.DataFrame, file: Path) -> None:
    """Write by suffix, not atomically. Text files carry the metadata as comments."""
    name = file.name.lower()
    if name.endswith(".parquet"):
        import_extra("pyarrow.parquet", "parquet")
        try:
            frame.to_parquet(file, index=False)
        except (TypeError, ValueError) as error:
            raise InputError(f"Parquet needs one type in a column; use CSV ({error})") from error
        return

    metadata = dict(frame.attrs.get(ATTRS_KEY, {}))
    columns = []
    for header in frame.columns:
        values = frame[header].tolist()
        if frame[header].dtype.kind not in "iub":
            # Only NaN differs from itself.
            values = [None if value is pd.NA or value != value else value for value in values]
        if frame[header].dtype.kind not in "iufb":
            values = [v if v is None or isinstance(v, int | float) else str(v) for v in values]
            if metadata:
                numeric = any(isinstance(value, int | float) for value in values)
                metadata[f"type of {header}"] = "mixed" if numeric else "text"
            values = [guard_text(value) if isinstance(value, str) else value for value in values]
        columns.append(values)

    opener: Any = gzip.open if name.endswith(".gz") else open
    delimiter = "\t" if name.endswith((".tsv", ".tsv.gz")) else ","
    with opener(file, "wt", encoding="utf-8", newline="") as stream:
        stream.writelines(f"{delimited.metadata_line(*item)}\n" for item in metadata.items())
        plain = csv.writer(stream, delimiter=delimiter, lineterminator="\n")
        plain.writerow([guard_text(str(header)) for header in frame.columns])
        # Quotes keep text that begins with a blank or a comment mark as it is.
        quoting = csv.writer(
            stream, delimiter=delimiter, lineterminator="\n", quoting=csv.QUOTE_NONNUMERIC
        )
        quoting.writerows(zip(*columns, strict=True))
