"""The tables that nxgrw analyze writes with --output."""

from collections.abc import Hashable, Iterable
from pathlib import Path
from typing import Any

import numpy as np

from nxgrw._base.errors import InputError, warn
from nxgrw._cli.report import save_table
from nxgrw._io.extended_xyz import write_extended_xyz
from nxgrw._transport import analysis

_SITES_IN_SPACE = "sites.extxyz"
FILES = ("sites.csv", "arcs.csv", "pathways.csv", _SITES_IN_SPACE)


def write_folder(
    folder: Path, answers: analysis.Analysis, paths: list[analysis.Pathway], rtol: float
) -> None:
    """For several carriers, the tables of arcs and pathways have no rows."""
    import pandas as pd

    material = answers.experiment.material
    ids = list(material.ids)
    by_site: dict[str, Any] = {
        "time_spent (s)": answers.time_spent,
        "sink_probability": answers.sink_probabilities(),
    }
    by_arc: dict[str, Any] = {}
    is_one_carrier = answers.experiment.walk.carriers == 1
    if is_one_carrier:
        _add_one_carrier(answers, rtol, by_site, by_arc)

    sites = {name: list(map(values.get, ids)) for name, values in by_site.items()}
    # The XYZ format has no room for a unit in a column's name.
    in_space = {name.partition(" ")[0]: np.array(values, float) for name, values in sites.items()}
    if is_one_carrier:
        # From 1, as they are printed. Outside all regions, the table is empty and the XYZ has 0.
        in_space["region"] = answers.region_numbers + 1
        sites["region"] = pd.array([n or None for n in in_space["region"].tolist()], "Int64")

    save_table({"id": ids} | sites, folder / "sites.csv")
    save_table(_arc_table(by_arc), folder / "arcs.csv")
    save_table(_pathway_table(paths), folder / "pathways.csv")
    if material.known_positions is not None:
        write_extended_xyz(material, in_space, folder / _SITES_IN_SPACE)


def route(nodes: Iterable[Hashable]) -> str:
    return " > ".join(map(str, nodes))


def _add_one_carrier(
    answers: analysis.Analysis, rtol: float, by_site: dict[str, Any], by_arc: dict[str, Any]
) -> None:
    """Each column is a mapping, by node or by arc."""
    experiment = answers.experiment
    material = experiment.material
    ids = material.ids
    sources = [ids[site] for site in experiment.sources]
    sinks = [ids[site] for site in np.flatnonzero(experiment.sinks)]
    by_site["committor"] = analysis.committor(material, sources, sinks, rtol)

    net_flux = {(ids[i], ids[j]): 0.0 for i, j in zip(material.tails, material.heads, strict=True)}
    flux = answers.net_flux
    for i, j, value in zip(flux.tails, flux.heads, flux.rates, strict=True):
        net_flux[ids[i], ids[j]] = value
    by_arc["net_flux"] = net_flux

    try:
        derivatives = answers.sensitivities("harmonic", None)
    except InputError as error:
        warn(f"the tables have no sensitivities: {error}")
        return
    by_site["dlntau_denergy (1/eV)"] = derivatives.energy
    by_arc["dlntau_dlncoupling"] = derivatives.coupling
    by_arc["dlntau_dlnrate"] = derivatives.rate


def _arc_table(by_arc: dict[str, Any]) -> dict[str, Any]:
    arcs = list(by_arc.get("net_flux", ()))
    ends = {"i": [i for i, _ in arcs], "j": [j for _, j in arcs]}
    return ends | {name: list(map(values.get, arcs)) for name, values in by_arc.items()}


def _pathway_table(paths: list[analysis.Pathway]) -> dict[str, Any]:
    bottlenecks = [path.bottleneck for path in paths]
    return {
        "flux": [path.flux for path in paths],
        "bottleneck_i": [i for i, _ in bottlenecks],
        "bottleneck_j": [j for _, j in bottlenecks],
        "nodes": [route(path.nodes) for path in paths],
    }
