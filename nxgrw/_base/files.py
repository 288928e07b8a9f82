"""Opening inputs with clear errors, and writing outputs atomically."""

import os
import shutil
import sys
import uuid
from collections.abc import Iterator
from contextlib import contextmanager, suppress
from pathlib import Path
from typing import IO

from nxgrw._base.errors import InputError

PathLike = str | os.PathLike[str]


def as_path(path: PathLike) -> Path:
    if not isinstance(path, str | os.PathLike):
        raise InputError(f"expected the path of a file, not a {type(path).__name__}")
    return Path(path)


def existing_file(path: PathLike) -> Path:
    file = as_path(path)
    if file.is_dir():
        raise InputError(f"{file} is a folder, not a file")
    if not file.exists():
        raise InputError(f"{file}: no such file")
    if not os.access(file, os.R_OK):
        raise InputError(f"{file}: no permission to read it")
    if file.stat().st_size == 0:
        raise InputError(f"{file} is empty")
    return file


def check_writable(path: PathLike) -> Path:
    """Catch an unusable output path before the work that would fill it."""
    file = as_path(path)
    if file.is_dir():
        raise InputError(f"cannot write {file}: it is a folder")
    if not file.parent.is_dir():
        raise InputError(f"cannot write {file}: the folder {file.parent} does not exist")
    if not os.access(file.parent, os.W_OK):
        raise InputError(f"cannot write {file}: no permission to write in {file.parent}")
    return file


@contextmanager
def _naming_failures(path: PathLike) -> Iterator[None]:
    """The system's own message on a full disk names no file."""
    try:
        yield
    except OSError as error:
        raise InputError(f"cannot write {path}: {error.strerror or error}") from error


@contextmanager
def replacing(path: PathLike) -> Iterator[Path]:
    """Yield a temporary path, with the same suffixes, that becomes `path` on success."""
    file = check_writable(path).resolve()
    temporary = file.with_name(f".{uuid.uuid4().hex[:8]}-{file.name}")
    try:
        with _naming_failures(path):
            yield temporary
            with temporary.open("rb+") as written:
                os.fsync(written.fileno())
            if file.exists():
                shutil.copymode(file, temporary)
            temporary.replace(file)
    finally:
        temporary.unlink(missing_ok=True)


@contextmanager
def locked(file: Path) -> Iterator[IO[bytes]]:
    """Open `file` to read and append, and make others wait, where its system has locks.

    It is created if absent. The lock is on the file itself, so that none is left behind, and
    `replacing` the file ends it. Use only this stream: under SMB the lock bars every other.
    """
    with _naming_failures(file):
        while True:
            with file.open("a+b") as stream:
                if sys.platform != "win32":
                    import fcntl

                    with suppress(OSError):
                        fcntl.flock(stream, fcntl.LOCK_EX)
                # Whoever held the lock may have put another file in this one's place.
                if file.exists() and os.path.samestat(os.fstat(stream.fileno()), file.stat()):
                    stream.seek(0)
                    yield stream
                    return
