"""Trajectories in text, whose frames are found once and then read one at a time."""

import itertools
from collections.abc import Iterator
from functools import partial
from typing import IO

import numpy as np

from nxgrw._base.arrays import Floats
from nxgrw._base.errors import DataWarning, InputError, warn
from nxgrw._base.progress import Progress
from nxgrw._io.atoms.records import Frame


class TextFrames:
    """A format says how long a frame is from its first lines, and how to parse it."""

    def __init__(self, name: str, stream: IO[bytes]) -> None:
        self._name = name
        self._stream = stream
        self._spans: list[tuple[int, int]] = []
        with Progress("finding frames", unit="frames") as progress:
            while self._note_frame():
                progress.advance()
        if not self._spans:
            raise InputError(f"{name} cannot be read as atoms: it ends within its first frame")

    def _lines_left(self, lines: Iterator[bytes]) -> int:
        """Take the head of a frame from `lines`, and return how many more lines it has."""
        raise NotImplementedError

    def _parse(self, lines: list[str]) -> Frame:
        raise NotImplementedError

    def _note_frame(self) -> bool:
        stream = self._stream
        start = self._stream.tell()
        try:
            wanted = self._lines_left(iter(stream))
            whole = sum(1 for _ in itertools.islice(stream, wanted)) == wanted
        except StopIteration:
            whole = False
        except ValueError:
            if not self._is_blank_from(start):
                raise
            return False
        if whole:
            self._spans.append((start, stream.tell()))
        elif self._spans and not self._is_blank_from(start):
            warn(f"{self._name} ends within frame {len(self)}, which is left out", DataWarning)
        return whole

    def _is_blank_from(self, start: int) -> bool:
        if self._stream.tell() > start:
            self._stream.seek(start)
        return not any(line.strip(b" \t\r\n\x1a") for line in self._stream)

    def __len__(self) -> int:
        return len(self._spans)

    def _lines(self, index: int) -> list[str]:
        start, stop = self._spans[index]
        self._stream.seek(start)
        return [
            line.decode("ascii", "replace") for line in self._stream.read(stop - start).splitlines()
        ]

    def __getitem__(self, index: int) -> Frame:
        return self._parse(self._lines(index))


def numbers_in(lines: list[str], columns: list[int]) -> Floats:
    """Of rows whose cells are separated by white space."""
    read = partial(np.loadtxt, lines, usecols=columns, ndmin=2, comments=None)
    try:
        return read()
    except ValueError:
        return read(converters=fortran_number)


def fortran_number(text: str) -> float:
    """It may have D for E."""
    return float(text.lower().replace("d", "e"))


def words_in(lines: list[str], column: int) -> np.ndarray:
    return np.array([line.split()[column] for line in lines])
