"""nxgrw analyze: the traps and current paths behind a mobility, in words and as tables."""

from argparse import Namespace
from collections.abc import Hashable, Iterable
from functools import partial
from pathlib import Path
from typing import Any

import numpy as np

from nxgrw._base import checks
from nxgrw._base.errors import InputError, import_extra, warn
from nxgrw._cli.inputs import check_not_input, check_outputs, experiment_of
from nxgrw._cli.report import Report, save_table
from nxgrw._io.extended_xyz import write_extended_xyz
from nxgrw._transport import analysis
from nxgrw._transport.results import remarked, with_estimates_noted
from nxgrw._transport.summary import MOBILITY, aligned, quantity
from nxgrw.plots._canvas import saved_panels

# Sites of one trap region. More would not fit its line.
_MOST_NAMED = 8
# More would hide the film.
_PATHS_DRAWN = 3


def run(options: Namespace) -> Report:
    top = checks.count("--top", options.top)
    experiment = experiment_of(options, physics_needed=bool(options.output))
    _prepare_outputs(options)

    answers = analysis.Analysis(experiment, options.rtol)
    flight = with_estimates_noted(answers.flight(), experiment.material)
    spent = answers.time_spent
    traps = spent.traps(top)
    alone = options.carriers == 1
    paths = answers.pathways(top) if alone else []
    regions = answers.trap_regions(top) if alone else []

    if options.output:
        write_folder(Path(options.output), answers, paths, options.rtol)
    draw = partial(_draw, options.plot, answers, traps, paths[:_PATHS_DRAWN], regions)

    summary = [
        ("time of flight", quantity(flight.tau, "s")),
        ("mobility", quantity(flight.mobility, MOBILITY, "none")),
        ("error bound", flight._bound(max(flight.error_bound, spent.error_bound))),
    ]
    trap_rows = [(trap.node, quantity(trap.time), f"{trap.share:.2%}") for trap in traps]
    blocks = [aligned(summary), aligned([("trap", "time spent (s)", "share"), *trap_rows])]
    if alone:
        blocks += [_regions_in_words(regions), _paths_in_words(paths)]
    else:
        blocks.append("Pathways are for one carrier, and so are trap regions.")

    remarks = options.remarks
    for results in (traps, regions, paths):
        remarked(results, caveats=tuple(remarks.caveats), notes=tuple(remarks.notes))
    values = flight.to_dict()
    values["traps"] = [trap.to_dict() for trap in traps]
    values["trap_regions"] = [region.to_dict() for region in regions]
    values["pathways"] = [path.to_dict() for path in paths]
    values["time_spent_error_bound"] = spent.error_bound
    return Report(values, "\n\n".join(blocks), draw=draw if options.plot else None)


def _is_page(plot: str | None) -> bool:
    return plot is not None and plot.lower().endswith((".html", ".htm"))


def _prepare_outputs(options: Namespace) -> None:
    if options.output:
        Path(options.output).mkdir(parents=True, exist_ok=True)
        for name in FILES:
            check_not_input(options, Path(options.output, name))
    # The figure may go into the folder that was just made.
    if _is_page(options.plot):
        check_not_input(options, options.plot)
        import_extra("plotly", "plotly")
    else:
        check_outputs(options)


def _draw(
    plot: str,
    answers: analysis.Analysis,
    traps: list[analysis.Trap],
    paths: list[analysis.Pathway],
    regions: list[analysis.TrapRegion],
) -> None:
    if _is_page(plot):
        from nxgrw.plots._film_3d import draw_film_3d, save_html

        save_html(draw_film_3d(answers.experiment.material, answers.times, regions, paths), plot)
        return
    from nxgrw.plots._film import draw_film

    with saved_panels(plot) as (panel,):
        draw_film(panel, answers.experiment, traps, paths, regions)


def _paths_in_words(paths: list[analysis.Pathway]) -> str:
    rows = [(f"{path.flux:.2%}", route(path.bottleneck), route(path.nodes)) for path in paths]
    return aligned([("flux", "bottleneck", "pathway"), *rows])


def _regions_in_words(regions: list[analysis.TrapRegion]) -> str:
    if not regions:
        return "No region traps the carrier."
    rows = [("region", "time spent (s)", "share", "dwell (s)", "main exit", "sites")]
    for number, (nodes, time, share, dwell, way_out) in enumerate(regions, 1):
        sites = ", ".join(map(str, nodes[:_MOST_NAMED]))
        if len(nodes) > _MOST_NAMED:
            sites += f" and {len(nodes) - _MOST_NAMED:,} more"
        rows.append(
            (str(number), quantity(time), f"{share:.2%}", f"{dwell:.3g}", route(way_out), sites)
        )
    return aligned(rows)


_SITES_IN_SPACE = "sites.extxyz"
FILES = ("sites.csv", "arcs.csv", "pathways.csv", _SITES_IN_SPACE)


def write_folder(
    folder: Path, answers: analysis.Analysis, paths: list[analysis.Pathway], rtol: float
) -> None:
    """Write the tables of sites, arcs and pathways.

    For several carriers, the last two have no rows.
    """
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
    """Add the results for one carrier, with each column as a mapping by node or by arc."""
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
