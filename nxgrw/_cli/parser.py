"""The command line's grammar. It imports only the standard library, so that --help is instant."""

import argparse
import importlib
import re
from collections.abc import Sequence
from typing import NoReturn

from nxgrw import __version__
from nxgrw._cli.field_units import FIELD_UNIT
from nxgrw._cli.shared_options import add_material
from nxgrw._cli.values import PERCENT, WITH_EV, WITH_UNIT

_COMMANDS = (
    "tof", "sweep", "transient", "kmc", "analyze", "steady", "mobility", "dimers", "info", "convert"
)  # fmt: skip
_NUMBERS = re.compile(r"[-+]?\.?\d([-+\d.eE,:x]|:log)*")
_TAKE_SEVERAL = re.compile(
    "--(box|field|lattice|repeat|times|temperature|disorder-scale|carriers|density|permittivity"
    "|grow|seed|frame|axis|length|guests|guest-depth)"
)
_WITH_UNITS = {"--length": WITH_UNIT, "--guests": PERCENT, "--guest-depth": WITH_EV}


class UsageError(Exception):
    pass


class _Parser(argparse.ArgumentParser):
    def error(self, message: str) -> NoReturn:
        raise UsageError(f"{message} (see {self.prog} --help)")


def build_parser() -> argparse.ArgumentParser:
    parser = _Parser(
        prog="nxgrw",
        description="Time-of-flight charge mobility from graph random walks, "
        "with proven error bounds.",
    )
    parser.add_argument("--version", action="version", version=f"nxgrw {__version__}")
    commands = parser.add_subparsers(dest="command", required=True, metavar="COMMAND")
    for name in _COMMANDS:
        command = importlib.import_module(f"nxgrw._cli.commands.{name}")
        # No abbreviations: a later option must not change what a script's flags mean.
        sub = commands.add_parser(
            name,
            help=command.PURPOSE,
            description=command.PURPOSE,
            epilog=getattr(command, "EPILOG", None),
            allow_abbrev=False,
            usage=f"nxgrw {name} (FILE [FILE ...] | --lattice 8x8x8 | --example NAME) [options]",
        )
        sub.add_argument("--json", action="store_true", help="print one JSON object")
        sub.add_argument("--traceback", action="store_true", help="show where an error arose")
        command.add_options(sub.add_argument)
        add_material(sub, getattr(command, "TAKES_SEVERAL", False))
    return parser


def _is_field_with_unit(token: str) -> bool:
    numbers = FIELD_UNIT.sub("", token)
    return numbers != token and (not numbers or bool(_NUMBERS.fullmatch(numbers)))


def _is_value_of(option: str, token: str) -> bool:
    if option == "--axis":
        return token in ("x", "y", "z")
    if _NUMBERS.fullmatch(token):
        return True
    if option == "--box":
        return bool(WITH_UNIT.fullmatch(token))
    if option in _WITH_UNITS:
        return bool(_NUMBERS.fullmatch(_WITH_UNITS[option].sub("1", token)))
    return option == "--field" and _is_field_with_unit(token)


def join_values(arguments: Sequence[str]) -> list[str]:
    """Make "--box 5 5 5" and "--field -5e7" one token each, which argparse would misread."""
    joined: list[str] = []
    for token in arguments:
        option = joined[-1].partition("=")[0] if joined else ""
        if _TAKE_SEVERAL.fullmatch(option) and _is_value_of(option, token):
            joined[-1] += ("," if "=" in joined[-1] else "=") + token
        else:
            joined.append(token)
    return joined


def parse(arguments: Sequence[str]) -> argparse.Namespace:
    options, rest = build_parser().parse_known_args(join_values(arguments))
    # argparse takes only one run of file names; they may stand on both sides of an option.
    unknown = [token for token in rest if token.startswith("-")]
    if unknown:
        raise UsageError(f"unknown option {unknown[0]} (see nxgrw {options.command} --help)")
    options.files += rest
    if sum(map(bool, (options.files, options.lattice, options.example))) != 1:
        raise UsageError("give either a FILE or --lattice 8x8x8, or else --example thiophene")
    return options
