"""The options that several commands share."""

import argparse
from collections.abc import Callable
from typing import Any

from nxgrw._cli.values import (
    ASSIGNMENT,
    ENERGIES,
    ENERGY,
    ENERGY_AS_GIVEN,
    FIELDS,
    FLOATS,
    GROUPING,
    INTS,
    LENGTH,
    MASS,
    SHARE,
    SHARES,
    TRIPLE,
    WIDTHS,
    field_of,
    ints_of,
    length_of,
    periodic_of,
    split,
    typed,
)

Add = Callable[..., Any]
RTOL = 1e-6


def add_carriers(add: Add, several: bool = False) -> None:
    add(
        "--carriers",
        type=INTS if several else int,
        metavar="N",
        help="how many walk at once, never two on a site (default: 1, or ToFeT's hoppers)",
    )
    add(
        "--permittivity",
        type=FLOATS if several else float,
        metavar="RELATIVE",
        help="the permittivity with which carriers repel (default: they only exclude each other)",
    )


def add_rtol(add: Add, default: float | None = RTOL) -> None:
    """A command that also makes estimates has no `default`, so that it can refuse the option."""
    add("--rtol", type=float, default=default, help="the relative error allowed (default 1e-6)")


def add_density(add: Add, several: bool = False) -> None:
    kind = FLOATS if several else float
    add(
        "--density",
        type=kind,
        metavar="PER_SITE",
        help="carriers per site, in mean field (default: dilute)",
    )


def add_estimate(add: Add) -> None:
    """For the material's mobility or photocurrent."""
    add(
        "--precision",
        type=float,
        metavar="RELATIVE",
        help="the standard error at which the sampling of boxes stops (default 0.15)",
    )
    add("--sampling-seed", type=int, metavar="SEED", help="the seed of that sampling (default 0)")
    add(
        "--true-sigma",
        type=WIDTHS,
        metavar="EV",
        help="the material's width, or SPECIES=WIDTH,... (default: --sigma, or else estimated)",
    )


def add_plot(add: Add) -> None:
    add("--plot", metavar="FILE", help="draw a figure: .png, .pdf or .svg")


def add_material(parser: argparse.ArgumentParser, several: bool) -> None:
    """With `several`, the conditions take many values each, as in a sweep."""
    _add_source(parser, several)
    _add_conditions(parser, several)
    _add_guests(parser, several)
    _add_data_errors(parser)
    _add_atoms(parser)
    _add_tables(parser)


def _add_source(parser: argparse.ArgumentParser, several: bool) -> None:
    add = parser.add_argument_group("material").add_argument
    add(
        "files",
        nargs="*",
        metavar="FILE",
        help="a VOTCA state file, GraphML, tables of sites and pairs, files of atoms, or ToFeT's",
    )
    add("--lattice", type=TRIPLE, metavar="8x8x8", help="the paper's lattice, in place of a file")
    add(
        "--example",
        choices=("thiophene",),
        help="a real film by the VOTCA developers, in place of a file; downloaded on first use",
    )
    add(
        "--sigma",
        type=ENERGY,
        metavar="EV",
        help="draw site energies with this spread, around each species' mean",
    )
    add("--correlated", action="store_true", help="correlate the drawn energies in space")
    add(
        "--dipolar",
        action="store_true",
        help="draw energies from random dipoles; without --sigma, state that the film is polar",
    )
    add(
        "--distribution",
        choices=("gaussian", "exponential"),
        default="gaussian",
        help="the shape of the drawn energies' distribution (default: gaussian)",
    )
    add(
        "--seed",
        type=INTS if several else int,
        help="the seed of drawn energies, errors, guests and couplings (default 0)",
    )
    add(
        "--carrier-type",
        choices=("hole", "electron"),
        help="whose energies and couplings to take (default: the file's, or hole)",
    )
    frames = typed(lambda text: text if text == "all" else ints_of(text), "whole numbers, or 'all'")
    add(
        "--frame",
        type=frames if several else int,
        help="the frame of a state file or trajectory (default: the last)",
    )
    add("--exclude", action="append", metavar="SPECIES", help="leave a species out; repeatable")
    add("--repeat", type=TRIPLE, metavar="4x1x1", help="copies of the periodic cell")
    add(
        "--grow",
        type=TRIPLE,
        metavar="20x2x2",
        help="such copies, with fresh energies like its own",
    )
    axes: dict[str, Any] = (
        {"type": lambda text: text.split(",")} if several else {"choices": list("xyz")}
    )
    add("--axis", help="the transport axis (default: the file's, or x)", **axes)
    add("--thickness", type=LENGTH, metavar="NM", help="the depth of each electrode (default 0.5)")


def _add_conditions(parser: argparse.ArgumentParser, several: bool) -> None:
    add = parser.add_argument_group(
        "rates (by default the file's, or Marcus at 300 K and no field)"
    ).add_argument
    field = typed(field_of, "one number or three")
    vector = "" if several else ", or the physical vector FX,FY,FZ"
    add(
        "--field",
        type=FIELDS if several else field,
        metavar="V/M",
        help=f"the strength toward the sink{vector}; or with a unit, as in 500kV/cm",
    )
    add(
        "--temperature",
        type=FLOATS if several else float,
        metavar="K",
        help="the temperature of the rates",
    )
    add(
        "--disorder-scale",
        type=FLOATS if several else float,
        metavar="FACTOR",
        help="multiplies all energy differences",
    )
    add(
        "--law",
        choices=("marcus", "miller-abrahams", "marcus-levich-jortner"),
        help="the formula for a hop's rate",
    )


def _add_guests(parser: argparse.ArgumentParser, several: bool) -> None:
    add = parser.add_argument_group(
        "guests",
        "an estimate for the material takes these as exact, and elsewhere --seed places them",
    ).add_argument
    add(
        "--guests",
        type=SHARES if several else SHARE,
        metavar="SHARE",
        help="the share of the sites that guests replace at random, such as 0.01 or 1%%",
    )
    add(
        "--guest-depth",
        type=ENERGIES if several else ENERGY,
        metavar="EV",
        help="how far their energies lie below the host's; negative for a scatterer",
    )
    add("--guest-sigma", type=ENERGY, metavar="EV", help="their width (default: the host's)")


def _add_data_errors(parser: argparse.ArgumentParser) -> None:
    add = parser.add_argument_group(
        "standard errors of the data",
        "tof and steady add their effect, mobility takes the energies' out, and elsewhere each "
        "seed is one draw of the true film",
    ).add_argument
    add(
        "--energy-error",
        type=ENERGY,
        default=0.0,
        metavar="EV",
        help="the standard error of each site energy",
    )
    add(
        "--coupling-error",
        type=float,
        default=0.0,
        metavar="LN_J",
        help="the standard error of each ln J; 0.2 is about 20 %%",
    )
    add(
        "--reorganization-error",
        type=ENERGY,
        default=0.0,
        metavar="EV",
        help="the standard error of lambda",
    )
    add(
        "--error-model",
        choices=("classical", "berkson"),
        default="classical",
        help="whether the energies were computed (default) or predicted by a regression",
    )


def _add_atoms(parser: argparse.ArgumentParser) -> None:
    add = parser.add_argument_group("atoms").add_argument
    add(
        "--group-by",
        type=GROUPING,
        metavar="RULE",
        help="what makes a molecule: bonds, residue or a number of atoms (default: the file's)",
    )
    add(
        "--mass",
        type=MASS,
        action="append",
        metavar="NAME=MASS",
        help="an atom name's mass or element, such as CA=40.08 or CA=Ca; repeatable",
    )


def _add_tables(parser: argparse.ArgumentParser) -> None:
    add = parser.add_argument_group("tables").add_argument
    box = typed(lambda text: split(text, length_of, (1, 3, 6, 9)), "1, 3, 6 or 9 numbers")
    add(
        "--box",
        type=box,
        metavar="NM",
        help="the periodic cell: 1 or 3 lengths, a,b,c,alpha,beta,gamma, 3 vectors, or a .gro line",
    )
    add(
        "--periodic",
        type=typed(periodic_of, "axes such as yz, or none"),
        metavar="AXES",
        help="the axes that repeat, such as yz or none",
    )
    add(
        "--column",
        type=ASSIGNMENT,
        action="append",
        metavar="NAME=HEADER",
        help="name a column, as in coupling=t or rate=none; a number from 0 if there is no header",
    )
    add(
        "--unit",
        type=ASSIGNMENT,
        action="append",
        metavar="NAME=UNIT",
        help="a column's unit, such as length=angstrom, coupling=meV or site_energy=hartree",
    )
    add("--reorganization", type=ENERGY_AS_GIVEN, metavar="EV", help="one lambda for all pairs")
    add(
        "--cutoff",
        type=LENGTH,
        metavar="NM",
        help="join sites this near: without a table of pairs, or with --estimate-couplings",
    )
    add(
        "--estimate-couplings",
        action="store_true",
        help="draw the couplings of empty cells, and of pairs that only --cutoff finds",
    )
    add(
        "--coupling",
        type=ENERGY_AS_GIVEN,
        metavar="EV",
        help="set J by distance: its value at --coupling-distance",
    )
    add(
        "--coupling-distance",
        type=LENGTH,
        metavar="NM",
        help="where J is --coupling (default: at the shortest pair's length)",
    )
    add(
        "--decay-length",
        type=LENGTH,
        metavar="NM",
        help="the distance over which J^2 falls by a factor e",
    )
    add(
        "--directed",
        action=argparse.BooleanOptionalAction,
        help="each row of pairs is one arc, with a coupling of its own",
    )
    add(
        "--decimal",
        choices=(".", ","),
        metavar="MARK",
        help="the decimal mark, where it is ambiguous",
    )
    add("--encoding", help="the encoding of a table that is not UTF-8, UTF-16 or Windows-1252")
