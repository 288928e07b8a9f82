"""The options for reading tables."""

from collections.abc import Mapping
from dataclasses import dataclass
from typing import Any

from nxgrw._io.tables import headers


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
