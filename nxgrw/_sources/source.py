"""What every kind of source can do: recognise itself, describe itself and load."""

import hashlib
import os
from collections.abc import Mapping
from contextlib import AbstractContextManager, nullcontext
from functools import cached_property
from pathlib import Path
from typing import Any, ClassVar, Self

import numpy as np

from nxgrw._base.argument_types import Seed
from nxgrw._base.files import existing_file
from nxgrw._io import content
from nxgrw._io.attributes import READING, arc_columns, attributes_of, site_columns
from nxgrw._io.tables.options import Purpose
from nxgrw._physics.completion import with_disorder
from nxgrw._physics.energies.disorder import Disorder
from nxgrw._physics.material import CAVEATS, Material


class Given:
    """What the user passed, looked at only as far as some kind needs."""

    def __init__(self, value: Any) -> None:
        self.value = value

    @cached_property
    def items(self) -> list[Any]:
        single = isinstance(self.value, str | os.PathLike) or not np.iterable(self.value)
        return [self.value] if single else list(self.value)

    @cached_property
    def files(self) -> list[Path]:
        return [existing_file(item) for item in self.items]

    @cached_property
    def containers(self) -> list[str]:
        return [content.kind_of(file) for file in self.files]


class Source:
    """An input in one format: its `origin`, such as its files, and the options for reading it."""

    description: ClassVar[str]
    #: The options of its own that `Film` passes on.
    accepted: ClassVar[frozenset[str]] = frozenset()
    #: Whether it holds sites and pairs that can be left out, repeated or completed.
    is_data: ClassVar[bool] = True
    #: Whether it joins the sites within a cutoff itself.
    finds_pairs: ClassVar[bool] = False
    #: Of energies that are drawn.
    mean_energy: ClassVar[float] = 0.0
    has_frames: ClassVar[bool] = False

    def __init__(self, origin: Any, options: Mapping[str, Any]) -> None:
        self.origin = origin
        self.options = {name: value for name, value in options.items() if value is not None}

    @classmethod
    def recognise(cls, given: Given) -> Any:
        """The `origin` to load from, or None if this is not such a source."""
        raise NotImplementedError

    def opened(self) -> AbstractContextManager[Self]:
        """The same source, with its files kept open so that many frames can be loaded in turn."""
        return nullcontext(self)

    def frames(self) -> list[int] | None:
        return None

    def default_frame(self) -> int | None:
        return None

    def load(self, frame: int | None, purpose: Purpose) -> Material | None:
        """The material before anything is drawn. Its doubts go to `doubt`, or into it."""
        raise NotImplementedError

    def has_couplings(self) -> bool:
        """Whether the input is meant to give rates, and not only molecules."""
        return True

    def file_of_pairs(self) -> Path | None:
        """The file in which another program listed the pairs. A lack of many gets a warning."""
        return None

    def realise(
        self, loaded: Material | None, disorder: Disorder | None, seed: Seed, axis: str | None
    ) -> Material:
        """The material with the seed's energies. `axis` is the one that will be open, if any."""
        assert loaded is not None
        return loaded if disorder is None else with_disorder(loaded, disorder, seed)

    def fingerprint(self, loaded: Material | None) -> object:
        """A value that is equal for the same data, wherever its files lie."""
        assert loaded is not None
        # Two attributes are remarks on the data, and name the files and columns that it was in.
        attributes = {k: v for k, v in attributes_of(loaded).items() if k not in (CAVEATS, READING)}
        digest = hashlib.sha256(repr(sorted(attributes.items())).encode())
        columns = (
            {"i": loaded.tails, "j": loaded.heads} | site_columns(loaded) | arc_columns(loaded)
        )
        for column in columns.values():
            digest.update(
                repr(column.tolist()).encode() if column.dtype == object else column.tobytes()
            )
        return digest.hexdigest()

    def for_workers(self) -> Self:
        """A light copy, for those who get the loaded material beside it."""
        return type(self)(None, self.options)


def file_digest(file: Path) -> str:
    with file.open("rb") as stream:
        return hashlib.file_digest(stream, "sha256").hexdigest()
