"""Tables of sites and of pairs, in either order."""

import dataclasses
from pathlib import Path

from nxgrw._io.tables.options import Purpose, TableOptions
from nxgrw._physics.material import Material
from nxgrw._sources.source import (
    LAST_RESORT,
    Given,
    Source,
)


class Tables(Source):
    description = "tables"
    turn = LAST_RESORT
    accepted = Source.accepted | {field.name for field in dataclasses.fields(TableOptions)}

    @classmethod
    def recognise(cls, given: Given) -> list[Path] | None:
        return given.files or None

    def load(self, frame: int | None, purpose: Purpose) -> Material:
        from nxgrw._io.tables.reading import read_table_files, sort_table_files

        options = TableOptions(**self.options)
        return read_table_files(*sort_table_files(self.origin, options), options, purpose)
