"""The table of parameters: a row for each, with its kind of value, its check and its words.

The command line's flags, the axes and headings of sweeps, and `checks.parameter` derive from it. It
imports only the standard library, so that `nxgrw --help` is instant.
"""

from collections.abc import Callable
from typing import Any, NamedTuple

METHODS = ("auto", "elimination", "relaxation", "multigrid", "aggregation", "spectral", "qmr")
SAMPLERS = ("auto", "blocks", "hops")
RTOL = 1e-6
#: The default standard error of an estimate's sampling. A small box's statistics are less certain.
PRECISION = 0.15
#: That of Monte Carlo, in a periodic box and in a sweep.
SAMPLED_PRECISION = 0.02
#: In nm: from under a bond's length to over a polymer's segment.
LATTICE_CONSTANTS = (0.05, 20.0)


class Limit(NamedTuple):
    holds: Callable[[float], bool]
    #: What is allowed, to follow the parameter's name in a refusal.
    words: str


class Parameter(NamedTuple):
    help: str
    #: A dimension of `units.py`, which may then be text with a unit; "number", "whole", "large" (a
    #: whole number such as 1e6), "flag" or "text"; or a shape that `_cli/values.py` lists.
    kind: str = "number"
    #: For a number: "finite", "positive" or "non_negative". A whole number is never negative.
    sign: str = "finite"
    limit: Limit | None = None
    choices: tuple[str, ...] = ()
    #: For a column or an axis.
    heading: str = ""
    #: The section of every command's help. With none, only the commands that name it take it.
    group: str = ""
    #: What stands for the value in the help.
    metavar: str | None = None
    #: On the command line.
    default: Any = None
    #: A flag that is repeated for each entry is in the singular, and one that turns off says so.
    flag: str = ""


#: The axes of a sweep, in the order of its columns.
SWEPT = {
    "carrier_type": Parameter(
        "whose energies and couplings to take (default: the file's, or hole)",
        "text",
        choices=("hole", "electron"),
        heading="carrier",
        group="material",
    ),
    "frame": Parameter(
        "the frame of a state file or trajectory (default: the last)", "whole", group="material"
    ),
    "seed": Parameter(
        "the seed of drawn energies, errors, guests and couplings (default 0)",
        "whole",
        group="material",
    ),
    "axis": Parameter(
        "the transport axis (default: the file's, or x)",
        "text",
        choices=("x", "y", "z"),
        group="material",
    ),
    "carriers": Parameter(
        "how many walk at once, never two on a site (default: 1, or ToFeT's hoppers)",
        "whole",
        sign="positive",
        metavar="N",
    ),
    "permittivity": Parameter(
        "the permittivity with which carriers repel (default: they only exclude each other)",
        sign="positive",
        metavar="RELATIVE",
    ),
    "density": Parameter(
        "carriers per site, in mean field (default: dilute)",
        limit=Limit(lambda c: 0 <= c < 1, "is in carriers per site, from 0 to below 1"),
        heading="carriers per site",
        metavar="PER_SITE",
    ),
    "length": Parameter(
        "estimate the photocurrent of an infinitely wide film so thick, such as 1um",
        "length",
        sign="positive",
        # There an ordered film's arrival is as sharp as the inversion of its transform can follow.
        limit=Limit(
            lambda nm: nm <= 1e7,
            "is in nm, up to a centimetre (material_mobility is for a film of any thickness)",
        ),
        heading="length (nm)",
    ),
    "guests": Parameter(
        "the share of the sites that guests replace at random, such as 0.01 or 1%",
        "share",
        limit=Limit(lambda c: 0 <= c <= 1, "is a share of the sites from 0 to 1 (1 % is 0.01)"),
        heading="share of guests",
        group="guests",
    ),
    "guest_depth": Parameter(
        "how far their energies lie below the host's; negative for a scatterer",
        "energy",
        # No two molecules' levels are further apart, so a greater number was meant in meV.
        limit=Limit(lambda ev: abs(ev) <= 3, "is in eV, from -3 to 3"),
        heading="guests' depth (eV)",
        group="guests",
    ),
    "disorder_scale": Parameter(
        "multiplies all energy differences",
        sign="non_negative",
        heading="disorder scale",
        group="rates",
        metavar="FACTOR",
    ),
    "temperature": Parameter(
        "the temperature of the rates",
        sign="positive",
        heading="temperature (K)",
        group="rates",
        metavar="K",
    ),
    "field": Parameter(
        "the strength toward the sink, such as 5e7 or 500kV/cm; or, except in a sweep, the "
        "physical vector FX,FY,FZ",
        "field",
        heading="field (V/m)",
        group="rates",
    ),
}

_OF_THE_FILM = {
    "sigma": Parameter(
        "draw site energies with this spread, around each species' mean",
        "energy",
        sign="non_negative",
        group="material",
    ),
    "correlated": Parameter("correlate the drawn energies in space", "flag", group="material"),
    "dipolar": Parameter(
        "draw energies from random dipoles; without --sigma, state that the film is polar",
        "flag",
        group="material",
    ),
    "distribution": Parameter(
        "the shape of the drawn energies' distribution (default: gaussian)",
        "text",
        choices=("gaussian", "exponential"),
        group="material",
        default="gaussian",
    ),
    "exclude": Parameter(
        "leave a species out; repeatable", "names", group="material", metavar="SPECIES"
    ),
    "repeat": Parameter("copies of the periodic cell", "triple", group="material", metavar="4x1x1"),
    "grow": Parameter(
        "such copies, with fresh energies like its own",
        "triple",
        group="material",
        metavar="20x2x2",
    ),
    "traps": Parameter(
        "take all sites as Gaussian, in --grow and in an estimate for the material",
        "flag",
        group="material",
        default=True,
        flag="--no-traps",
    ),
    "thickness": Parameter(
        "the depth of each electrode (default 0.5)", "length", sign="non_negative", group="material"
    ),
    "law": Parameter(
        "the formula for a hop's rate",
        "text",
        choices=("marcus", "miller-abrahams", "marcus-levich-jortner"),
        group="rates",
    ),
    "guest_sigma": Parameter(
        "their width (default: the host's)", "energy", sign="non_negative", group="guests"
    ),
    "energy_error": Parameter(
        "the standard error of each site energy",
        "energy",
        sign="non_negative",
        group="errors",
        default=0.0,
    ),
    "coupling_error": Parameter(
        "the standard error of each ln J; 0.2 is about 20 %",
        sign="non_negative",
        # A factor of 20,000 in J. Beyond it a draw's rates leave the range of a double.
        limit=Limit(lambda error: error <= 10, "is the error in ln J, such as 0.2 for 20 %"),
        group="errors",
        metavar="LN_J",
        default=0.0,
    ),
    "reorganization_error": Parameter(
        "the standard error of lambda", "energy", sign="non_negative", group="errors", default=0.0
    ),
    "error_model": Parameter(
        "whether the energies were computed (default) or predicted by a regression",
        "text",
        choices=("classical", "berkson"),
        group="errors",
        default="classical",
    ),
}

_OF_THE_READERS = {
    "group_by": Parameter(
        "what makes a molecule: bonds, residue or a number of atoms (default: the file's)",
        "grouping",
        group="atoms",
        metavar="RULE",
    ),
    "masses": Parameter(
        "an atom name's mass or element, such as CA=40.08 or CA=Ca; repeatable",
        "masses",
        group="atoms",
        metavar="NAME=MASS",
        flag="--mass",
    ),
    "box": Parameter(
        "the periodic cell: 1 or 3 lengths, a,b,c,alpha,beta,gamma, 3 vectors, or a .gro line",
        "box",
        group="tables",
        metavar="NM",
    ),
    "periodic": Parameter(
        "the axes that repeat, such as yz or none", "axes", group="tables", metavar="AXES"
    ),
    "columns": Parameter(
        "name a column, as in coupling=t or rate=none; a number from 0 if there is no header",
        "columns",
        group="tables",
        metavar="NAME=HEADER",
        flag="--column",
    ),
    "units": Parameter(
        "a column's unit, such as length=angstrom, coupling=meV or site_energy=hartree",
        "units",
        group="tables",
        metavar="NAME=UNIT",
        flag="--unit",
    ),
    "reorganization": Parameter(
        "one lambda for all pairs", "energy", sign="positive", group="tables"
    ),
    "cutoff": Parameter(
        "join sites this near: without a table of pairs, or with --estimate-couplings",
        "length",
        sign="positive",
        group="tables",
    ),
    "estimate_couplings": Parameter(
        "draw the couplings of empty cells, and of pairs that only --cutoff finds",
        "flag",
        group="tables",
    ),
    "coupling": Parameter(
        "set J by distance: its value at --coupling-distance", "energy", group="tables"
    ),
    "coupling_distance": Parameter(
        "where J is --coupling (default: at the shortest pair's length)",
        "length",
        sign="non_negative",
        group="tables",
    ),
    "decay_length": Parameter(
        "the distance over which J^2 falls by a factor e", "length", sign="positive", group="tables"
    ),
    "directed": Parameter(
        "each row of pairs is one arc, with a coupling of its own", "yes or no", group="tables"
    ),
    "decimal": Parameter(
        "the decimal mark, where it is ambiguous",
        "text",
        choices=(".", ","),
        group="tables",
        metavar="MARK",
    ),
    "encoding": Parameter(
        "the encoding of a table that is not UTF-8, UTF-16 or Windows-1252", "text", group="tables"
    ),
}

_OF_THE_SOLVERS = {
    "rtol": Parameter("the relative error allowed (default 1e-6)", sign="positive", default=RTOL),
    "method": Parameter(
        "the solver (default: auto, which chooses one, and falls back by itself)",
        "text",
        choices=METHODS,
        default="auto",
    ),
    "times": Parameter(
        "when to give the curves (default: a logarithmic axis over the whole flight)",
        "numbers",
        metavar="S",
    ),
    "runs": Parameter(
        "how many flights to sample (default: 1000, or more where rare traps need them)",
        "large",
        sign="positive",
        metavar="N",
    ),
    "max_steps": Parameter(
        "the steps after which a run is cut off (default 1e8)",
        "large",
        sign="positive",
        metavar="N",
    ),
    "hops": Parameter(
        "with --bulk: the steps in all runs together, in place of --precision",
        "large",
        sign="positive",
        metavar="N",
    ),
    "precision": Parameter(
        f"the standard error at which sampling stops (default {PRECISION} for an estimate, and "
        f"{SAMPLED_PRECISION} for Monte Carlo in a sweep or with --bulk)",
        limit=Limit(lambda error: 0 < error <= 1, "is a relative error above 0 and up to 1"),
        metavar="RELATIVE",
    ),
    "sampling_seed": Parameter("the seed of that sampling (default 0)", "whole", metavar="SEED"),
    "true_sigma": Parameter(
        "the material's width, or SPECIES=WIDTH,... (default: --sigma, or else estimated)",
        "energy",
        sign="non_negative",
    ),
    "lattice_constant": Parameter(
        "hold it at this in the fit of the EGDM or ECDM (default: it is fitted)",
        "length",
        sign="positive",
        limit=Limit(
            lambda nm: LATTICE_CONSTANTS[0] <= nm <= LATTICE_CONSTANTS[1],
            "is in nm, from {:g} to {:g}".format(*LATTICE_CONSTANTS),
        ),
    ),
    "field_unit": Parameter(
        "the unit of the field in the figure (default V/m)",
        "text",
        choices=("V/m", "V/cm", "kV/cm", "MV/cm", "V/um"),
    ),
    "workers": Parameter(
        "local processes (default: by the job's length)", "whole", sign="positive", metavar="N"
    ),
}

_ONLY_IN_PYTHON = {
    "spacing": Parameter("a lattice's constant", "length", sign="positive"),
    "mean_energy": Parameter("the mean of a lattice's site energies", "energy"),
    "reference_coupling": Parameter("the J of the attempt frequency", "energy", sign="positive"),
    "vibration_energy": Parameter("the quantum of the fast mode", "energy", sign="positive"),
    "energy_range": Parameter("the span of a test's site energies", "energy", sign="non_negative"),
}

PARAMETERS = SWEPT | _OF_THE_FILM | _OF_THE_READERS | _OF_THE_SOLVERS | _ONLY_IN_PYTHON


def flag_of(name: str) -> str:
    """The flag for a keyword.

    >>> flag_of("disorder_scale"), flag_of("columns")
    ('--disorder-scale', '--column')
    """
    return (name in PARAMETERS and PARAMETERS[name].flag) or f"--{name.replace('_', '-')}"


def heading_of(name: str) -> str:
    """The words for a column of a sweep, with its unit."""
    return (name in PARAMETERS and PARAMETERS[name].heading) or name
