"""The commands and their flags. It imports only the standard library, so that --help is instant.

The flags are made from `_base/parameters.py`. A command's work is in the module of its name.
"""

import argparse
from collections.abc import Iterable, Mapping, Sequence
from typing import Any, NamedTuple, NoReturn

from nxgrw import __version__
from nxgrw._base.parameters import PARAMETERS, SAMPLERS, SWEPT, Parameter, flag_of
from nxgrw._base.units import DIMENSIONS
from nxgrw._cli.values import is_value_of, parser_of


class Command(NamedTuple):
    purpose: str
    #: The rows of `PARAMETERS` that it takes, besides those for the film.
    parameters: str
    #: Flags that only it has, or that mean something else in it.
    own: Mapping[str, Parameter] = {}
    epilog: str | None = None
    #: For a command that takes no film: its files, as in the usage, and what they are.
    files: tuple[str, str] | None = None


def _file(purpose: str, metavar: str = "FILE", kind: str = "text") -> Parameter:
    return Parameter(purpose, kind, metavar=metavar)


def _swept(*kinds: str) -> str:
    return ", ".join(flag_of(name) for name, row in SWEPT.items() if row.kind in kinds)


_PLOT = {"plot": _file("draw a figure: .png, .pdf or .svg")}
# A command that also makes estimates has no default, so that it can refuse the flag for those.
_RTOL_IF_SOLVED = {"rtol": PARAMETERS["rtol"]._replace(default=None)}
_SCHEDULER = {"scheduler": Parameter("run on this Dask cluster", "text", metavar="ADDRESS")}
_CARRIERS = "carriers permittivity"
_ESTIMATE = "precision sampling_seed true_sigma"
COMMANDS = {
    "tof": Command(
        "the time of flight and the mobility",
        f"{_CARRIERS} rtol method",
        {
            "std": Parameter("also the standard deviation of the flight time", "flag"),
            "transit": Parameter("also the mean transit time per carrier", "flag"),
        },
    ),
    "sweep": Command(
        "mobilities over fields, temperatures, densities and realisations",
        f"{_CARRIERS} density length {_ESTIMATE} lattice_constant field_unit workers",
        {
            "measure": Parameter(
                "what to compute: as nxgrw tof (default), steady, mobility, transient or kmc "
                "--transit does",
                "text",
                choices=("tof", "steady", "material", "transient", "kmc"),
                default="tof",
            ),
            **_RTOL_IF_SOLVED,
            **_PLOT,
            "output": _file("a CSV that gets each row, and lets a rerun resume"),
            "table": _file("write the harmonic mean of the mobility for each set of conditions"),
            **_SCHEDULER,
        },
        f"{_swept('number', *DIMENSIONS)} take several values, START:STOP:COUNT or "
        f"START:STOP:COUNT:log; {_swept('whole')} take several or FIRST..LAST; {_swept('text')} "
        "take several; --frame takes 'all'. --length is for --measure transient.",
    ),
    "fit": Command(
        "the true sigma, and a factor on the couplings, from measured mobilities",
        "density length precision sampling_seed field_unit workers",
        {
            "measured": _file(
                "a table of temperature, field and mobility, and perhaps mobility_error and length",
                kind="required",
            ),
            **_PLOT,
            "output": _file("a CSV that gets each estimate, and lets a rerun resume"),
            "table": _file("write the measured, the fitted and the film's own mobilities"),
            **_SCHEDULER,
        },
        "A header may name its unit, as in T (°C), E (V/cm) or mobility (m2/Vs). With a length the "
        "model is a thick film's photocurrent, and otherwise the material at --density.",
    ),
    "compare": Command(
        "the ratio of the mobilities in two tables, and whether they differ",
        "",
        {"output": _file("write the ratios as a table")},
        files=("FIRST SECOND", "the files of two sweeps, or of a sweep and a measurement"),
    ),
    "transient": Command(
        "survival, arrival density and photocurrent against time",
        f"length {_ESTIMATE} {_CARRIERS} times",
        {**_RTOL_IF_SOLVED, **_PLOT, "output": _file("write the curves as a table")},
    ),
    "kmc": Command(
        "sample the flights or the drift of any number of carriers, by kinetic Monte Carlo",
        f"{_CARRIERS} runs precision max_steps hops",
        {
            "transit": Parameter("follow every carrier, and give the photocurrent", "flag"),
            "method": Parameter(
                "take every hop, or only those between blocks of sites (default: the quicker)",
                "text",
                choices=SAMPLERS,
                default="auto",
            ),
            "bulk": Parameter("sample the drift mobility of the periodic box instead", "flag"),
            "sampling_seed": PARAMETERS["sampling_seed"]._replace(
                help="the seed of the runs (default: that of --seed)"
            ),
            **_PLOT,
            "output": _file("write every run as a table or, with --transit, the curves"),
        },
    ),
    "analyze": Command(
        "the traps and current paths behind a mobility",
        f"{_CARRIERS} rtol",
        {
            "top": Parameter(
                "how many traps, regions and paths (default 5)", "whole", metavar="N", default=5
            ),
            "plot": _file("draw the film: .png, .pdf or .svg; or .html, to turn it"),
            "output": _file("write all results as tables, and as extended XYZ", "FOLDER"),
        },
    ),
    "steady": Command(
        "the drift mobility and diffusion of the periodic bulk", "density rtol", _PLOT
    ),
    "mobility": Command(
        "an estimate of the infinite material's mobility, from one periodic box",
        f"density {_ESTIMATE}",
    ),
    "dimers": Command(
        "write the pairs of molecules whose couplings are most worth computing",
        "",
        {
            "count": Parameter("how many dimers (default 100)", "whole", metavar="N", default=100),
            "measure": Parameter(
                "rank them for the mobility of nxgrw tof (default) or of nxgrw steady",
                "text",
                choices=("tof", "steady"),
                default="tof",
            ),
            "output": _file(
                "where to write an XYZ file for each dimer, and the table to fill in",
                "FOLDER",
                "required",
            ),
        },
        "Give the files of atoms, which must have every hydrogen, the tables of couplings that you "
        "have so far, and --cutoff. Until there are enough of those, the pairs are spread over the "
        "lengths. After that they are ranked, which needs the site energies and lambda.",
    ),
    "info": Command("what a material holds, and anything suspicious", "", _PLOT),
    "convert": Command(
        "write a material as GraphML or as tables",
        "",
        {"output": _file("one .graphml file, or a file for sites and one for pairs", kind="files")},
    ),
}

# What every command takes besides the parameters.
_OF_ALL = {
    "json": Parameter("print one JSON object", "flag"),
    "traceback": Parameter("show where an error arose", "flag"),
    "lattice": Parameter(
        "the paper's lattice, in place of a file", "triple", group="material", metavar="8x8x8"
    ),
    "example": Parameter(
        "a real film by the VOTCA developers, in place of a file; downloaded on first use",
        "text",
        choices=("thiophene",),
        group="material",
    ),
}
_OF_A_FILM = (
    "(FILE [FILE ...] | --lattice 8x8x8 | --example NAME)",
    "a VOTCA state file, GraphML, tables of sites and pairs, files of atoms, or ToFeT's",
)
# The sections of the help, each with its title and any description.
_GROUPS = {
    "material": ("material",),
    "rates": ("rates (by default the file's, or Marcus at 300 K and no field)",),
    "guests": (
        "guests",
        "an estimate for the material takes these as exact, and elsewhere --seed places them",
    ),
    "errors": (
        "standard errors of the data",
        "tof and steady add their effect, mobility takes the energies' out, and elsewhere each "
        "seed is one draw of the true film",
    ),
    "atoms": ("atoms",),
    "tables": ("tables",),
}


class UsageError(Exception):
    pass


class _Parser(argparse.ArgumentParser):
    def error(self, message: str) -> NoReturn:
        raise UsageError(f"{message} (see {self.prog} --help)")


class _Entry(argparse.Action):
    """A flag that is repeated, once for each entry of a mapping."""

    def __call__(self, parser: Any, options: Any, entry: Any, flag: str | None = None) -> None:
        setattr(options, self.dest, (getattr(options, self.dest) or {}) | entry)


# What argparse needs to know of some kinds of value.
_BY_KIND: dict[str, dict[str, Any]] = {
    "flag": {"action": "store_true"},
    "yes or no": {"action": argparse.BooleanOptionalAction},
    "names": {"action": "append"},
    "required": {"required": True},
    "files": {"required": True, "nargs": "+"},
    **{kind: {"action": _Entry} for kind in ("columns", "units", "masses")},
}


def flags_of(command: Command) -> dict[str, Parameter]:
    """All that the command takes, by the names that its options get."""
    named = {name: PARAMETERS[name] for name in command.parameters.split()}
    if command.files:
        return (
            {name: row for name, row in _OF_ALL.items() if not row.group} | named | {**command.own}
        )
    of_the_film = {name: row for name, row in PARAMETERS.items() if row.group}
    return {**_OF_ALL, **named, **command.own, **of_the_film}


def _settings(name: str, row: Parameter, is_swept: bool) -> dict[str, Any]:
    """The keywords of `add_argument` for a flag."""
    unit = DIMENSIONS[row.kind].our_unit.upper() or "SHARE" if row.kind in DIMENSIONS else None
    settings = {
        "dest": name,
        "help": row.help.replace("%", "%%"),
        "type": parser_of(name, row.kind, is_swept),
        "choices": None if is_swept else row.choices or None,
        "metavar": row.metavar or unit,
        "default": row.default,
    }
    given = {key: value for key, value in settings.items() if value is not None}
    if row.default is True:
        return given | {"action": "store_false"}
    return given | _BY_KIND.get(row.kind, {})


def build_parser() -> argparse.ArgumentParser:
    parser = _Parser(
        prog="nxgrw",
        description="Time-of-flight charge mobility from graph random walks, "
        "with proven error bounds.",
    )
    parser.add_argument("--version", action="version", version=f"nxgrw {__version__}")
    commands = parser.add_subparsers(dest="command", required=True, metavar="COMMAND")
    for title, command in COMMANDS.items():
        usage, files = command.files or _OF_A_FILM
        # No abbreviations: a later option must not change what a script's flags mean.
        own = commands.add_parser(
            title,
            help=command.purpose,
            description=command.purpose,
            epilog=command.epilog,
            allow_abbrev=False,
            usage=f"nxgrw {title} {usage} [options]",
        )
        sections = {} if command.files else _GROUPS
        groups = {name: own.add_argument_group(*words) for name, words in sections.items()}
        groups.get("material", own).add_argument("files", nargs="*", metavar="FILE", help=files)
        for name, row in flags_of(command).items():
            flags = ["-o", flag_of(name)] if name == "output" else [flag_of(name)]
            settings = _settings(name, row, title == "sweep" and name in SWEPT)
            groups.get(row.group, own).add_argument(*flags, **settings)
    return parser


def join_values(arguments: Iterable[str]) -> list[str]:
    """The arguments, with "--box 5 5 5" and "--field -5e7" as one each, which argparse misreads."""
    lists = ("triple", "box", "numbers")
    rows = (_OF_ALL | PARAMETERS).items()
    takes_several = {flag_of(name): row for name, row in rows if name in SWEPT or row.kind in lists}
    joined: list[str] = []
    for token in arguments:
        row = takes_several.get(joined[-1].partition("=")[0]) if joined else None
        if row and (token in row.choices or is_value_of(row.kind, token)):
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
    if own_files := COMMANDS[options.command].files:
        usage, files = own_files
        if len(options.files) != len(usage.split()):
            raise UsageError(f"give {files} (see nxgrw {options.command} --help)")
    elif sum(map(bool, (options.files, options.lattice, options.example))) != 1:
        raise UsageError("give either a FILE or --lattice 8x8x8, or else --example thiophene")
    return options
