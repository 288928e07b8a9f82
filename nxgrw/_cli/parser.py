"""The command line's grammar. It imports only the standard library, so that --help is instant."""

import argparse
import re
from collections.abc import Callable, Sequence
from typing import Any, NoReturn

from nxgrw import __version__

_NUMBERS = re.compile(r"[-+]?\.?\d[-+\d.eE,:x]*")
_WITH_UNIT = re.compile(r"[-+]?\.?\d[-+\d.eE,x]*\s*(a|å|ang|angstrom|nm|pm|um|µm|bohr)", re.I)
_TAKE_SEVERAL = re.compile(
    "--(box|field|lattice|repeat|times|temperature|disorder-scale|carriers|seed|frame|axis)"
)


class UsageError(Exception):
    pass


class _Parser(argparse.ArgumentParser):
    def error(self, message: str) -> NoReturn:
        raise UsageError(f"{message} (see {self.prog} --help)")


def _typed(convert: Callable[[str], Any], expected: str) -> Callable[[str], Any]:
    def parse(text: str) -> Any:
        try:
            return convert(text)
        except (ValueError, OverflowError):
            raise argparse.ArgumentTypeError(f"expected {expected}, not {text!r}") from None

    return parse


def _split(text: str, kind: Callable[[str], Any], lengths: Sequence[int]) -> list[Any]:
    values = [kind(part) for part in re.split(r"[x×,\s]+", text.strip().lower())]
    if len(values) not in lengths:
        raise ValueError
    return values


def _field(text: str) -> Any:
    values = _split(text, float, (1, 3))
    return values if len(values) == 3 else values[0]


def _length(text: str) -> float | str:
    """A number of nm, or text with a unit, which the readers convert."""
    try:
        return float(text)
    except ValueError:
        if not _WITH_UNIT.fullmatch(text.strip()):
            raise
        return text


def _floats(text: str) -> list[float]:
    values = []
    for part in text.split(","):
        if ":" not in part:
            values.append(float(part))
            continue
        start, stop, steps = part.split(":")
        if not 2 <= (count := int(steps)) <= 10**6:
            raise ValueError
        # Rounded, so that 0.3 from a range is the same point as 0.3 typed out.
        exact = (
            float(start) + (float(stop) - float(start)) * k / (count - 1) for k in range(count)
        )
        values += [float(f"{value:.12g}") for value in exact]
    return values


def _ints(text: str) -> list[int]:
    values: list[int] = []
    for part in text.split(","):
        first, _, last = part.partition("..")
        if not 0 <= int(last or first) - int(first) <= 10**6:
            raise ValueError
        values += range(int(first), int(last or first) + 1)
    return values


def _assignment(text: str) -> tuple[str, str]:
    name, value = text.split("=", 1)
    return name.strip(), value.strip()


def _periodic(text: str) -> list[bool]:
    if not re.fullmatch("none|[xyz,]+", text):
        raise ValueError
    return [axis in text for axis in "xyz"]


_TRIPLE = _typed(lambda text: _split(text, int, (3,)), "three whole numbers such as 8x8x8")
_FLOATS = _typed(_floats, "numbers, or START:STOP:COUNT")
_INTS = _typed(_ints, "whole numbers, or FIRST..LAST")
_LENGTH = _typed(_length, "a length such as 0.5, 0.5nm or 5A")
_ASSIGNMENT = _typed(_assignment, "NAME=VALUE")


def _add_material(parser: argparse.ArgumentParser, several: bool) -> None:
    add = parser.add_argument_group("material").add_argument
    add(
        "files",
        nargs="*",
        metavar="FILE",
        help="a VOTCA state file, GraphML, tables of sites and pairs, or ToFeT's files",
    )
    add("--lattice", type=_TRIPLE, metavar="8x8x8", help="the paper's lattice, in place of a file")
    add("--sigma", type=float, metavar="EV", help="draw site energies with this spread")
    add("--correlated", action="store_true", help="correlate the drawn energies in space")
    add(
        "--distribution",
        choices=("gaussian", "exponential"),
        default="gaussian",
        help="of the drawn energies",
    )
    add("--seed", type=_INTS if several else int, help="for the drawn energies (default 0)")
    add("--carrier-type", choices=("hole", "electron"), help="default: hole")
    frames = _typed(lambda text: text if text == "all" else _ints(text), "whole numbers, or 'all'")
    add("--frame", type=frames if several else int, help="of a state file (default: the last)")
    add("--exclude", action="append", metavar="SPECIES", help="leave a species out; repeatable")
    add("--repeat", type=_TRIPLE, metavar="4x1x1", help="copies of the periodic cell")
    axes: dict[str, Any] = (
        {"type": lambda text: text.split(",")} if several else {"choices": list("xyz")}
    )
    add("--axis", help="the transport axis (default: the file's, or x)", **axes)
    add("--thickness", type=_LENGTH, metavar="NM", help="of each electrode (default 0.5)")

    add = parser.add_argument_group(
        "rates (by default the file's, or Marcus at 300 K and no field)"
    ).add_argument
    field = _typed(_field, "one number or three")
    vector = "" if several else ", or the physical vector FX,FY,FZ"
    add(
        "--field",
        type=_FLOATS if several else field,
        metavar="V/M",
        help=f"the strength toward the sink{vector}",
    )
    add("--temperature", type=_FLOATS if several else float, metavar="K")
    add(
        "--disorder-scale",
        type=_FLOATS if several else float,
        metavar="FACTOR",
        help="multiplies all energy differences",
    )
    add("--law", choices=("marcus", "miller-abrahams", "marcus-levich-jortner"))

    add = parser.add_argument_group("tables").add_argument
    box = _typed(lambda text: _split(text, _length, (1, 3, 6, 9)), "1, 3, 6 or 9 numbers")
    add(
        "--box",
        type=box,
        metavar="NM",
        help="the periodic cell: 1 or 3 lengths, a,b,c,alpha,beta,gamma, 3 vectors, or a .gro line",
    )
    add(
        "--periodic",
        type=_typed(_periodic, "axes such as yz, or none"),
        metavar="AXES",
        help="those that repeat, such as yz or none",
    )
    add(
        "--column",
        type=_ASSIGNMENT,
        action="append",
        metavar="NAME=HEADER",
        help="such as coupling=V_eff; a number from 0 if there is no header",
    )
    add(
        "--unit",
        type=_ASSIGNMENT,
        action="append",
        metavar="NAME=UNIT",
        help="such as length=angstrom or coupling=meV",
    )
    add("--reorganization", type=float, metavar="EV", help="one lambda for all pairs")
    add(
        "--cutoff",
        type=_LENGTH,
        metavar="NM",
        help="without a table of pairs: join sites this near",
    )
    add("--coupling", type=float, metavar="EV", help="J at --coupling-distance")
    add("--coupling-distance", type=_LENGTH, metavar="NM", help="default: the shortest pair's")
    add("--decay-length", type=_LENGTH, metavar="NM", help="over which J^2 falls by a factor e")
    add("--directed", action=argparse.BooleanOptionalAction, help="each row of pairs is one arc")
    add(
        "--decimal",
        choices=(".", ","),
        metavar="MARK",
        help="the decimal mark, where it is ambiguous",
    )
    add("--encoding", help="of a table that is not UTF-8, UTF-16 or Windows-1252")


def build_parser() -> argparse.ArgumentParser:
    parser = _Parser(
        prog="nxgrw",
        description="Time-of-flight charge mobility from graph random walks, "
        "with proven error bounds.",
    )
    parser.add_argument("--version", action="version", version=f"nxgrw {__version__}")
    commands = parser.add_subparsers(dest="command", required=True, metavar="COMMAND")

    def command(name: str, purpose: str, *shared: str, epilog: str | None = None) -> Any:
        several = name == "sweep"
        # No abbreviations: a later option must not change what a script's flags mean.
        sub = commands.add_parser(
            name,
            help=purpose,
            description=purpose,
            epilog=epilog,
            allow_abbrev=False,
            usage=f"nxgrw {name} (FILE [FILE ...] | --lattice 8x8x8) [options]",
        )
        add = sub.add_argument
        add("--json", action="store_true", help="print one JSON object")
        add("--traceback", action="store_true", help="show where an error arose")
        if "carriers" in shared:
            add(
                "--carriers",
                type=_INTS if several else int,
                default=1,
                metavar="N",
                help="default 1",
            )
        if "rtol" in shared:
            add(
                "--rtol", type=float, default=1e-6, help="the relative error allowed (default 1e-6)"
            )
        if "plot" in shared:
            add("--plot", metavar="FILE", help="draw a figure: .png, .pdf or .svg")
        _add_material(sub, several)
        return add

    add = command("tof", "the time of flight and the mobility", "carriers", "rtol")
    add(
        "--method",
        default="auto",
        choices=(
            "auto",
            "elimination",
            "relaxation",
            "multigrid",
            "aggregation",
            "spectral",
            "qmr",
        ),
    )
    add("--std", action="store_true", help="also the standard deviation of the flight time")
    add("--transit", action="store_true", help="also the mean transit time per carrier")

    add = command(
        "sweep",
        "times of flight over fields, temperatures and realisations",
        "carriers",
        "rtol",
        "plot",
        epilog="--field, --temperature and --disorder-scale take several values or "
        "START:STOP:COUNT; --seed, --carriers and --frame take several or FIRST..LAST; "
        "--axis takes several; --frame takes 'all'.",
    )
    add("-o", "--output", metavar="FILE", help="a CSV that gets each row, and lets a rerun resume")
    add("--workers", type=int, metavar="N", help="local processes (default: by the job's length)")
    add("--scheduler", metavar="ADDRESS", help="run on this Dask cluster")

    add = command(
        "transient",
        "survival, arrival density and photocurrent against time",
        "carriers",
        "rtol",
        "plot",
    )
    add(
        "--times",
        type=_FLOATS,
        metavar="S",
        help="default: a logarithmic axis over the whole flight",
    )
    add("-o", "--output", metavar="FILE", help="write the curves as a table")

    add = command("kmc", "sample flight times by kinetic Monte Carlo", "carriers", "plot")
    add("--runs", type=int, default=1000, metavar="N", help="default 1000")
    add(
        "--max-steps",
        type=_typed(lambda text: int(float(text)), "a number"),
        default=10**8,
        metavar="N",
        help="the hops after which a run is cut off (default 1e8)",
    )
    add("--sampling-seed", type=int, metavar="SEED", help="for the runs (default: that of --seed)")
    add("-o", "--output", metavar="FILE", help="write every run as a table")

    add = command(
        "analyze", "the traps and current paths behind a mobility", "carriers", "rtol", "plot"
    )
    add("--top", type=int, default=5, metavar="N", help="how many traps and paths (default 5)")
    add("-o", "--output", metavar="FOLDER", help="write all results as tables")

    command("steady", "the drift mobility and diffusion of the periodic bulk", "rtol", "plot")
    command("info", "what a material holds, and anything suspicious")
    add = command("convert", "write a material as GraphML or as tables")
    add(
        "-o",
        "--output",
        nargs="+",
        required=True,
        metavar="FILE",
        help="one .graphml file, or a file for sites and one for pairs",
    )
    return parser


def join_values(arguments: Sequence[str]) -> list[str]:
    """Make "--box 5 5 5" and "--field -5e7" one token each, which argparse would misread."""
    joined: list[str] = []
    for token in arguments:
        option = joined[-1].partition("=")[0] if joined else ""
        is_value = token in ("x", "y", "z") if option == "--axis" else _NUMBERS.fullmatch(token)
        is_value = is_value or (option == "--box" and _WITH_UNIT.fullmatch(token))
        if _TAKE_SEVERAL.fullmatch(option) and is_value:
            joined[-1] += ("," if "=" in joined[-1] else "=") + token
        else:
            joined.append(token)
    return joined


def parse(arguments: Sequence[str]) -> argparse.Namespace:
    options, rest = build_parser().parse_known_args(join_values(arguments))
    # argparse takes only one run of file names; they may stand on both sides of an option.
    if unknown := [token for token in rest if token.startswith("-")]:
        raise UsageError(f"unknown option {unknown[0]} (see nxgrw {options.command} --help)")
    options.files += rest
    if bool(options.files) == bool(options.lattice):
        raise UsageError("give either a FILE or --lattice 8x8x8")
    return options
