"""What the commands that run a sweep share: its files, and where it runs."""

import logging
from argparse import Namespace
from collections.abc import Iterator
from concurrent.futures import Executor
from contextlib import contextmanager, suppress
from pathlib import Path

from nxgrw._base.errors import InputError, import_extra
from nxgrw._cli.inputs import check_not_input, check_outputs
from nxgrw._studies.executors import check_workers

# A wrong address gives no answer at all, so this is how long it takes to be refused.
_CONNECTION_SECONDS = 10


def check_before_a_sweep(options: Namespace) -> None:
    check_outputs(options, options.table)
    if options.output:
        check_not_input(options, options.output)
        if options.table and Path(options.table).resolve() == Path(options.output).resolve():
            raise InputError("--table and --output need two files")
    if options.field_unit and not options.plot:
        raise InputError("--field-unit is for the figure, so it needs --plot")
    check_workers(options.workers, options.scheduler)


@contextmanager
def cluster(address: str | None) -> Iterator[Executor | None]:
    if address is None:
        yield None
        return
    distributed = import_extra("distributed", "dask")
    try:
        client = distributed.Client(address, timeout=_CONNECTION_SECONDS, set_as_default=False)
    except (OSError, ValueError) as error:
        raise InputError(f"no Dask scheduler answers at {address} ({error})") from error
    # Dask logs a traceback for each task of a lost scheduler; the rows say it once.
    logging.getLogger("distributed").setLevel(logging.CRITICAL)
    try:
        yield client.get_executor(pure=False)
    finally:
        with suppress(Exception):
            client.close(_CONNECTION_SECONDS)
