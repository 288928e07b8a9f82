"""The options for reading atoms."""

from collections.abc import Mapping
from dataclasses import dataclass
from typing import Any

from nxgrw._io.tables.options import TableOptions


@dataclass(frozen=True, kw_only=True)
class AtomOptions(TableOptions):
    """See `nxgrw.read_morphology`."""

    group_by: str | int | None = None
    masses: Mapping[str, Any] | None = None
    #: Whether tables come with the atoms, so that a unit may be meant for those.
    has_tables: bool = False
