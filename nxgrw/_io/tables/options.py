"""The options for reading tables."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from typing import Any, TypedDict

from nxgrw._base.hints import Box, Length
from nxgrw._io.tables import headers


class TableKeywords(TypedDict, total=False):
    """The further keywords of `nxgrw.read_tables`."""

    periodic: bool | Sequence[bool] | None
    carrier_type: str | None
    columns: Mapping[str, str | int] | None
    units: Mapping[str, str] | None
    reorganization: float | None
    directed: bool | None
    cutoff: Length | None
    coupling: float | None
    coupling_distance: Length | None
    decay_length: Length | None
    decimal: str | None
    encoding: str | None


class AtomKeywords(TableKeywords, total=False):
    """Those of `nxgrw.read_morphology`."""

    box: Box | None


class FilmKeywords(AtomKeywords, total=False):
    """Those of `nxgrw.Film`."""

    group_by: str | int | None
    masses: Mapping[str, float | str] | None


@dataclass(frozen=True, kw_only=True)
class TableOptions:
    """See `nxgrw.from_pandas` and `nxgrw.read_tables`."""

    box: Any = None
    periodic: Any = None
    carrier_type: str | None = None
    columns: Mapping[str, Any] | None = None
    units: Mapping[str, str] | None = None
    reorganization: float | None = None
    directed: bool | None = None
    cutoff: Any = None
    coupling: float | None = None
    coupling_distance: Any = None
    decay_length: Any = None
    decimal: str | None = None
    encoding: str | None = None

    def columns_of(self, kind: str) -> dict[str, Any]:
        """The mapping for one table. Either may hold λ, so a number goes with the other numbers."""
        mapping = dict(self.columns or {})
        if isinstance(mapping.get("reorganization"), int):
            numbered = {name for name, place in mapping.items() if isinstance(place, int)}
            in_sites = "i" not in numbered and bool(numbered & {"id", "x", "energy"})
            if in_sites != (kind == "sites"):
                del mapping["reorganization"]
        return {name: place for name, place in mapping.items() if headers.belongs_to(name, kind)}
