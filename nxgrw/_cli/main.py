"""The entry point: parse, run a subcommand, and turn errors into short messages."""

import atexit
import contextlib
import gc
import importlib
import io
import json
import os
import sys
import warnings
from argparse import Namespace
from collections.abc import Iterator, Sequence
from types import ModuleType

from nxgrw._cli.options import UsageError, parse

# Exit statuses: that of argparse, and that of a shell after Ctrl-C.
_BAD_INPUT = 2
_INTERRUPTED = 130


def _complain(kind: str, message: object) -> None:
    print(f"nxgrw: {kind}: {' '.join(str(message).split())}", file=sys.stderr)


@contextlib.contextmanager
def _importing(is_whole_process: bool) -> Iterator[None]:
    """The libraries make a million objects that last, so the collector need never search those."""
    if not is_whole_process:
        yield
        return
    gc.disable()
    try:
        yield
    finally:
        gc.freeze()
        gc.enable()
        # Nor those of later imports, as Python exits.
        atexit.register(gc.freeze)


def main(arguments: Sequence[str] | None = None) -> int:
    if isinstance(sys.stdout, io.TextIOWrapper):
        sys.stdout.reconfigure(errors="replace")
    try:
        options = parse(sys.argv[1:] if arguments is None else arguments)
        with _importing(is_whole_process=arguments is None):
            command = importlib.import_module(f"nxgrw._cli.{options.command}")
        return _run(command, options)
    except UsageError as error:
        _complain("error", error)
        return _BAD_INPUT
    except KeyboardInterrupt:
        print("nxgrw: interrupted", file=sys.stderr)
        return _INTERRUPTED
    except BrokenPipeError:
        # The reader has gone; keep Python from failing again when it flushes at exit.
        with contextlib.suppress(OSError):
            os.dup2(os.open(os.devnull, os.O_WRONLY), sys.stdout.fileno())
        return 1


def _run(command: ModuleType, options: Namespace) -> int:
    from nxgrw._base.doubts import as_a_command
    from nxgrw._base.errors import DataWarning, Error, ResultWarning, recording_warnings
    from nxgrw._base.progress import show_progress
    from nxgrw._cli.report import CommandRemarks

    def show(message: object, *_: object, **__: object) -> None:
        _complain("warning", message)

    try:
        with (
            as_a_command(),
            warnings.catch_warnings(),
            show_progress(),
            recording_warnings() as caveats,
        ):
            for category in (DataWarning, ResultWarning):
                warnings.simplefilter("always", category)
            warnings.showwarning = show
            options.remarks = CommandRemarks(caveats)
            report = options.remarks.added_to(command.run(options))
            text = json.dumps(report.values, allow_nan=False) if options.json else report.text
            print(text, flush=True)
            # Last, so that a figure with nothing to show costs no result.
            if report.draw:
                report.draw()
    except BrokenPipeError:
        raise
    except (Error, OSError, MemoryError) as error:
        if options.traceback:
            raise
        _complain("error", str(error) or "out of memory")
        return _BAD_INPUT
    return int(report.status)
