"""The options for reading tables."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from typing import Any, NamedTuple, TypedDict

from nxgrw._base import checks
from nxgrw._base.argument_types import Box, Energy, Length, Periodic
from nxgrw._base.errors import InputError
from nxgrw._io.tables.vocabulary import (
    KINDS_OF_ENERGY,
    LEVELS,
    QUANTITIES,
)

_ONE_VALUE = (
    "carrier_type", "reorganization", "directed", "cutoff", "coupling", "coupling_distance",
    "decay_length", "decimal",
)  # fmt: skip


class TableKeywords(TypedDict, total=False):
    """The further keywords of `nxgrw.read_tables`."""

    periodic: bool | Sequence[bool] | None
    carrier_type: str | None
    columns: Mapping[str, str | int | None] | None
    units: Mapping[str, str] | None
    reorganization: Energy | None
    directed: bool | None
    cutoff: Length | None
    coupling: Energy | None
    coupling_distance: Length | None
    decay_length: Length | None
    estimate_couplings: bool | None
    decimal: str | None
    encoding: str | None


class AtomKeywords(TableKeywords, total=False):
    """Those of `nxgrw.read_morphology`."""

    box: Box | None


class FilmKeywords(AtomKeywords, total=False):
    """Those of `nxgrw.Film`."""

    group_by: str | int | None
    masses: Mapping[str, float | str] | None


class Purpose(NamedTuple):
    """What will be done with a film, as far as that decides which doubts matter."""

    #: Otherwise it may lack its couplings and λ.
    needs_rates: bool = True
    #: Whether drawn energies will replace its own.
    draws_energies: bool = False
    #: The species that will be left out.
    excluded: Sequence[str] = ()
    #: Whether the couplings that it lacks will be estimated.
    allows_gaps: bool = False


@dataclass(frozen=True, kw_only=True)
class TableOptions:
    """See `nxgrw.from_pandas` and `nxgrw.read_tables`."""

    box: Box | None = None
    periodic: Periodic | None = None
    carrier_type: str | None = None
    columns: Mapping[str, Any] | None = None
    units: Mapping[str, str] | None = None
    reorganization: Energy | None = None
    directed: bool | None = None
    cutoff: Length | None = None
    coupling: Energy | None = None
    coupling_distance: Length | None = None
    decay_length: Length | None = None
    decimal: str | None = None
    encoding: str | None = None
    #: The `Purpose`'s, for all that read the tables.
    allows_gaps: bool = False

    def __post_init__(self) -> None:
        """Check every option, also those for which these tables will have no use."""
        for name in _ONE_VALUE:
            checks.optional(name, getattr(self, name))
        for name in ("columns", "units"):
            if not isinstance(getattr(self, name), Mapping | None):
                raise InputError(f"{name} must be a mapping, not {getattr(self, name)!r}")
        try:
            b" ".decode("utf-8" if self.encoding is None else self.encoding, "replace")
        except (LookupError, TypeError):
            raise InputError(f"{self.encoding!r} is no encoding that Python knows") from None

    @property
    def named_level(self) -> str | None:
        """The level that the user says the column of energies is, whatever its header."""
        return next((name for name in LEVELS if name.lower() in (self.columns or {})), None)

    def columns_of(self, kind: str | None) -> dict[str, Any]:
        """The mapping for one table, or for both."""
        mapping = {
            "energy" if name in KINDS_OF_ENERGY else name: place
            for name, place in (self.columns or {}).items()
        }
        if kind is None:
            return mapping
        # Either table may hold λ, so a number goes with the other numbers.
        numbered = {name for name, place in mapping.items() if isinstance(place, int)}
        in_sites = "i" not in numbered and bool(numbered & {"id", "x", "energy"})
        if in_sites != (kind == "sites"):
            for name in numbered & {"reorganization", "outer_reorganization"}:
                del mapping[name]
        known = [name for name, quantity in QUANTITIES.items() if kind in quantity.tables]
        return {name: place for name, place in mapping.items() if name in known}
