"""Getting at a file's content: size limit, decompression, kind and text encoding."""

import bz2
import gzip
import lzma
import zlib
from collections.abc import Iterator
from contextlib import contextmanager
from pathlib import Path
from typing import IO, Any, NamedTuple

from nxgrw._base.errors import InputError, TooLargeError
from nxgrw._base.files import PathLike, existing_file
from nxgrw._base.memory import require_memory

#: Uncompressed: some twenty million pairs.
MOST_BYTES = 2 * 10**9
# By content. xopen goes by the name first, and fails on a .gz that a browser has unpacked.
_DECOMPRESSORS: dict[bytes, Any] = {
    b"\x1f\x8b": gzip.open,
    b"BZh": bz2.open,
    b"\xfd7zXZ": lzma.open,
}
_SIGNATURES = {
    b"\x89HDF\r\n\x1a\n": "hdf5",
    b"SQLite format 3\0": "sqlite",
    b"PK\x03\x04": "xlsx",
    b"PAR1": "parquet",
    b"\xd0\xcf\x11\xe0": "xls",
}
# The last takes any bytes, so nothing is left to a guesser, which would take "[Å]" for Big5.
_USUAL_ENCODINGS = ("utf-8", "windows-1252", "latin-1")


def check_size(name: object, size: float, memory_factor: float = 0.0) -> None:
    if size > MOST_BYTES:
        raise TooLargeError(
            f"{name} holds more than {MOST_BYTES / 1e9:g} GB of data once uncompressed, which is "
            "the size limit for input; cut a smaller film, or pass arrays to nxgrw.sparse"
        )
    require_memory(size * memory_factor, f"reading {name}", "cut a smaller film")


@contextmanager
def uncompressed(file: Path) -> Iterator[IO[bytes]]:
    with file.open("rb") as raw:
        start = raw.read(8)
    opener: Any = open
    for magic, decompressor in _DECOMPRESSORS.items():
        if start.startswith(magic):
            opener = decompressor
    try:
        with opener(file, "rb") as stream:
            yield stream
    except (OSError, EOFError, zlib.error, lzma.LZMAError) as error:
        raise InputError(f"{file} is truncated or damaged ({error})") from error


def is_compressed(path: PathLike) -> bool:
    with open(path, "rb") as raw:
        return raw.read(8).startswith(tuple(_DECOMPRESSORS))


def read_start(path: PathLike, size: int = 1 << 16) -> bytes:
    with uncompressed(existing_file(path)) as stream:
        return stream.read(size)


def read_bytes(path: PathLike, memory_factor: float = 8) -> bytes:
    file = existing_file(path)
    size = file.stat().st_size
    check_size(file, size)
    with uncompressed(file) as stream:
        if isinstance(stream, gzip.GzipFile | bz2.BZ2File | lzma.LZMAFile):
            # Measure without keeping anything; a compressed file's own claim can be false.
            size = 0
            while chunk := stream.read(1 << 22):
                size += len(chunk)
                check_size(file, size)
            stream.seek(0)
        check_size(file, size, memory_factor)
        return stream.read()


def kind_of(path: PathLike) -> str:
    """From the content: hdf5, sqlite, xlsx, xls, parquet, graphml or text."""
    start = read_start(path)
    for signature, kind in _SIGNATURES.items():
        if start.startswith(signature):
            return kind
    text = decode(start).text
    return "graphml" if text.lstrip().startswith("<") and "<graphml" in text else "text"


class Decoded(NamedTuple):
    #: With plain line ends.
    text: str
    #: Whether it is in neither the stated encoding nor Unicode, and so was read in a code page.
    code_page_is_assumed: bool


def decode(data: bytes, encoding: str | None = None) -> Decoded:
    """The text: by its byte-order mark, in the stated `encoding`, as UTF-8 or as Windows-1252."""
    # Only now, since it takes longer to import than a small solve.
    from bs4 import UnicodeDammit

    stated = [] if encoding is None else [encoding]
    result = UnicodeDammit(data or b"\n", user_encodings=[*stated, *_USUAL_ENCODINGS])
    text = str(result.unicode_markup).replace("\r\n", "\n").replace("\r", "\n")
    return Decoded(text, len(result.tried_encodings) > 1 and result.original_encoding != "utf-8")


def start_of_text(path: PathLike, encoding: str | None = None) -> str:
    """Enough of a file to recognise its format by."""
    return decode(read_start(path), encoding).text


def read_text(path: PathLike, encoding: str | None = None) -> Decoded:
    text, code_page_is_assumed = decode(read_bytes(path), encoding)
    # Old programs pad the end of a file with these.
    text = text.rstrip("\0\x1a")
    if "\0" in text:
        raise InputError(
            f"{path} is neither text nor a state file, GraphML, xlsx or Parquet. If it is text, "
            "save it as UTF-8, or name a table's encoding with encoding= (--encoding)"
        )
    return Decoded(text, code_page_is_assumed)
