"""The state.sql of VOTCA-CTP and early XTP."""

import sqlite3
from collections.abc import Iterator
from contextlib import closing, contextmanager
from pathlib import Path

import numpy as np

from nxgrw._base.errors import Error, InputError
from nxgrw._base.files import PathLike
from nxgrw._io.content import check_size, is_compressed, read_bytes
from nxgrw._io.votca.frame import Frame


@contextmanager
def _opened(path: PathLike) -> Iterator[sqlite3.Connection]:
    file = Path(path).resolve()
    check_size(path, file.stat().st_size)
    try:
        packed = is_compressed(file)
        address = ":memory:" if packed else f"{file.as_uri()}?mode=ro"
        with closing(sqlite3.connect(address, uri=True)) as database:
            if packed:
                database.deserialize(read_bytes(file, 3))
            tables = {
                row[0]
                for row in database.execute("SELECT name FROM sqlite_master WHERE type = 'table'")
            }
            for name in ("frames", "segments", "pairs"):
                if name not in tables:
                    raise InputError(f"{path} is not a VOTCA state file: it has no table {name!r}")
            yield database
    except Error:
        raise
    except (sqlite3.Error, ValueError, TypeError) as error:
        raise InputError(
            f"{path} is truncated, damaged or not a VOTCA state file ({error})"
        ) from error


def frames(path: PathLike) -> tuple[list[int], list[int]]:
    with _opened(path) as database:
        ids = [int(row[0]) for row in database.execute("SELECT id FROM frames ORDER BY id")]
    return ids, ids


def read_frame(path: PathLike, frame: int, carrier: str) -> Frame:
    ion = {"h": "eCation", "e": "eAnion"}[carrier]
    box = ", ".join(f"box{row}{column}" for row in "123" for column in "123")
    with _opened(path) as database:
        corners = database.execute(f"SELECT {box} FROM frames WHERE id = ?", (frame,)).fetchone()
        segments = database.execute(
            f"SELECT name, id, posX, posY, posZ, UcCnN{carrier} + {ion} - eNeutral, "
            f"UnCnN{carrier}, UcNcC{carrier} FROM segments WHERE top = ? ORDER BY id",
            (frame,),
        ).fetchall()
        listed = database.execute(
            f"SELECT seg1, seg2, drX, drY, drZ, Jeff2{carrier}, lO{carrier} FROM pairs "
            f"WHERE top = ? AND has_{carrier} != 0",
            (frame,),
        ).fetchall()
        sites = np.array([segment[1:] for segment in segments], float).reshape(-1, 7)
        pairs = np.array(listed, float).reshape(-1, 7)
        return Frame(
            box=np.array(corners, float).reshape(3, 3),
            ids=sites[:, 0].astype(np.int64),
            species=np.array([str(segment[0]) for segment in segments], object),
            positions=sites[:, 1:4],
            energies=sites[:, 4],
            discharging=sites[:, 5],
            charging=sites[:, 6],
            pairs=pairs[:, :2].astype(np.int64),
            steps=pairs[:, 2:5],
            squared_couplings=pairs[:, 5],
            outer_reorganizations=pairs[:, 6],
        )
