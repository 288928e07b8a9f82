"""The state.sql of VOTCA-CTP and early XTP."""

import os
import sqlite3
from collections.abc import Iterator
from contextlib import closing, contextmanager
from pathlib import Path
from urllib.parse import quote

import numpy as np

from nxgrw._base.errors import Error, InputError
from nxgrw._base.files import PathLike
from nxgrw._io.content import check_size, is_compressed, read_bytes
from nxgrw._io.votca.frame import FrameNumbers, StateFrame


def read_only_address(path: PathLike) -> str:
    """With its slashes escaped, since SQLite refuses the server of a Windows share as a host."""
    return f"file:{quote(os.fsencode(path), safe='')}?mode=ro"


@contextmanager
def _opened(path: PathLike) -> Iterator[sqlite3.Connection]:
    file = Path(path).resolve()
    check_size(path, file.stat().st_size)
    try:
        packed = is_compressed(file)
        address = ":memory:" if packed else read_only_address(file)
        with closing(sqlite3.connect(address, uri=True)) as database:
            if packed:
                database.deserialize(read_bytes(file, 3))
            rows = database.execute("SELECT name FROM sqlite_master WHERE type = 'table'")
            tables = {name for (name,) in rows}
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


def frames(path: PathLike) -> FrameNumbers:
    with _opened(path) as database:
        ids = [int(number) for (number,) in database.execute("SELECT id FROM frames ORDER BY id")]
    return FrameNumbers(ids, ids)


def read_frame(path: PathLike, frame: int, carrier: str) -> StateFrame:
    # The site energy is the molecule's own part, and the ion's environment less the neutral's.
    ion = {"h": "eCation", "e": "eAnion"}[carrier]
    box = ", ".join(f"box{row}{column}" for row in "123" for column in "123")
    with _opened(path) as database:
        corners = database.execute(f"SELECT {box} FROM frames WHERE id = ?", (frame,)).fetchone()
        segments = database.execute(
            f"SELECT name, id, posX, posY, posZ, {ion} - eNeutral, UcCnN{carrier}, "
            f"UnCnN{carrier}, UcNcC{carrier} FROM segments WHERE top = ? ORDER BY id",
            (frame,),
        ).fetchall()
        listed = database.execute(
            f"SELECT seg1, seg2, drX, drY, drZ, Jeff2{carrier}, lO{carrier} FROM pairs "
            f"WHERE top = ? AND has_{carrier} != 0",
            (frame,),
        ).fetchall()

        sites = np.array([numbers for _, *numbers in segments], float).reshape(-1, 8)
        ids, x, y, z, external, internal, discharging, charging = sites.T
        pairs = np.array(listed, float).reshape(-1, 7)
        first, second, dx, dy, dz, squared_couplings, outer_reorganizations = pairs.T
        return StateFrame(
            box=np.array(corners, float).reshape(3, 3),
            ids=ids.astype(np.int64),
            species=np.array([str(name) if name else None for name, *_ in segments], object),
            positions=np.column_stack((x, y, z)),
            external_energies=external,
            internal_energies=internal,
            discharging=discharging,
            charging=charging,
            pairs=np.column_stack((first, second)).astype(np.int64),
            steps=np.column_stack((dx, dy, dz)),
            squared_couplings=squared_couplings,
            outer_reorganizations=outer_reorganizations,
        )
