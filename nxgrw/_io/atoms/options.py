"""The options for reading atoms."""

from collections.abc import Mapping
from dataclasses import dataclass
from typing import Any

from nxgrw._base import checks
from nxgrw._base.errors import InputError
from nxgrw._io.tables.options import TableOptions


@dataclass(frozen=True, kw_only=True)
class AtomOptions(TableOptions):
    """See `nxgrw.read_morphology`."""

    group_by: str | int | None = None
    masses: Mapping[str, Any] | None = None
    #: Whether tables come with the atoms, so that a unit may be meant for those.
    has_tables: bool = False

    def __post_init__(self) -> None:
        super().__post_init__()
        if isinstance(self.group_by, str):
            checks.one_of("group_by", self.group_by, ("bonds", "residue"))
        elif self.group_by is not None:
            checks.count("group_by", self.group_by)
        if not isinstance(self.masses, Mapping | None):
            raise InputError(f"masses must be a mapping, not {self.masses!r}")
