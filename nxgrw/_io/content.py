"""Getting at a file's content: size limit, decompression, kind and text encoding."""

import bz2
import codecs
import gzip
import lzma
import zlib
from collections.abc import Iterator
from contextlib import contextmanager
from pathlib import Path
from typing import IO, Any, NamedTuple

from nxgrw._base.errors import DataWarning, InputError, TooLargeError, warn
from nxgrw._base.files import PathLike, existing_file
from nxgrw._base.memory import require_memory

#: Uncompressed: some twenty million pairs.
MOST_BYTES = 2 * 10**9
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
_MARKS = {
    codecs.BOM_UTF32_LE: "utf-32",
    codecs.BOM_UTF32_BE: "utf-32",
    codecs.BOM_UTF16_LE: "utf-16",
    codecs.BOM_UTF16_BE: "utf-16",
    codecs.BOM_UTF8: "utf-8-sig",
}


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
    text = start_as_text(start)
    return "graphml" if text.lstrip().startswith("<") and "<graphml" in text else "text"


def _marked_encoding(data: bytes) -> str | None:
    for mark, encoding in _MARKS.items():
        if data.startswith(mark):
            return encoding
    # With no mark, UTF-16 shows by a zero in every other byte.
    sample = data[:400]
    at_even = sample[0::2].count(0)
    at_odd = sample[1::2].count(0)
    for many, few, encoding in ((at_odd, at_even, "utf-16-le"), (at_even, at_odd, "utf-16-be")):
        if many > len(sample) / 4 > 10 * few:
            return encoding
    return None


def _encoding(data: bytes, asked: str | None) -> str | None:
    try:
        b" ".decode(asked or "utf-8", "replace")
    except LookupError:
        raise InputError(f"there is no encoding called {asked!r}") from None
    return _marked_encoding(data) or asked


def start_as_text(start: bytes, encoding: str | None = None) -> str:
    """Good enough to recognise a format by."""
    return start.decode(_encoding(start, encoding) or "utf-8", "replace")


class Decoded(NamedTuple):
    #: With plain line ends.
    text: str
    code_page_is_assumed: bool


def read_text(path: PathLike, encoding: str | None = None) -> Decoded:
    data = read_bytes(path)
    chosen = _encoding(data, encoding)
    assumed = False
    try:
        text = data.decode(chosen or "utf-8")
    except UnicodeDecodeError as error:
        if chosen:
            raise InputError(
                f"{path} is not valid {chosen} at byte {error.start}: it is damaged, or in "
                "another encoding"
            ) from error
        text = data.decode("cp1252", "replace")
        assumed = True
    text = text.rstrip("\0\x1a")
    if "\0" in text:
        raise InputError(f"{path} is neither text nor a state file, GraphML, xlsx or Parquet")
    text = text.lstrip("\ufeff").replace("\r\n", "\n").replace("\r", "\n")
    return Decoded(text, assumed)


def warn_of_code_page(name: str, example: str) -> None:
    warn(
        f"{name} is not UTF-8, so it was read as Windows-1252, giving {example!r}; if that is "
        "wrong, pass encoding= (--encoding)",
        DataWarning,
    )
