"""nxgrw analyze"""

from argparse import Namespace
from pathlib import Path
from typing import Any

import numpy as np

from nxgrw._base import checks
from nxgrw._base.errors import InputError, import_extra, warn
from nxgrw._cli.inputs import check_not_input, check_outputs, experiment_of
from nxgrw._cli.report import Report, save_table
from nxgrw._io.extended_xyz import write_extended_xyz
from nxgrw._transport import analysis
from nxgrw._transport.results import plain
from nxgrw._transport.summary import MOBILITY, aligned, bound, quantity
from nxgrw.plots._canvas import saved_panels

_TABLES = ("sites.csv", "arcs.csv", "pathways.csv")
_SITES_IN_SPACE = "sites.extxyz"
_MOST_NAMED = 8


def run(options: Namespace) -> Report:
    top = checks.count("--top", options.top)
    experiment = experiment_of(options, physics_needed=bool(options.output))
    if options.output:
        Path(options.output).mkdir(parents=True, exist_ok=True)
        for name in (*_TABLES, _SITES_IN_SPACE):
            check_not_input(options, Path(options.output, name))
    # The figure may go into the folder that was just made.
    is_page = bool(options.plot) and options.plot.lower().endswith((".html", ".htm"))
    if is_page:
        check_not_input(options, options.plot)
        import_extra("plotly", "plotly")
    else:
        check_outputs(options)
    answers = analysis.Analysis(experiment, options.rtol)
    flight, spent = answers.flight(), answers.time_spent
    traps, alone = spent.traps(top), options.carriers == 1
    paths, regions = (answers.pathways(top), answers.trap_regions(top)) if alone else ([], [])
    if options.output:
        _write_folder(Path(options.output), answers, paths, options.rtol)
    if is_page:
        from nxgrw.plots._film_3d import draw_film_3d, save_html

        save_html(
            draw_film_3d(experiment.material, answers.times, regions, paths[:3]), options.plot
        )
    elif options.plot:
        from nxgrw.plots._film import draw_film

        with saved_panels(options.plot) as (panel,):
            draw_film(panel, experiment, traps, paths[:3], regions)
    summary = [
        ("time of flight", quantity(flight.tau, "s")),
        ("mobility", quantity(flight.mobility, MOBILITY, "none")),
        ("error bound", bound(max(flight.error_bound, spent.error_bound))),
    ]
    trap_rows = [(trap.node, quantity(trap.time), f"{trap.share:.2%}") for trap in traps]
    blocks = [aligned(summary), aligned([("trap", "time spent (s)", "share"), *trap_rows])]
    if alone:
        rows = [(f"{p.flux:.2%}", _route(p.bottleneck), _route(p.nodes)) for p in paths]
        blocks += [_regions_in_words(regions), aligned([("flux", "bottleneck", "pathway"), *rows])]
    else:
        blocks.append("Pathways are for one carrier, and so are trap regions.")
    found: dict[str, list[Any]] = {"traps": traps, "trap_regions": regions, "pathways": paths}
    values = flight.to_dict() | plain({k: [item._asdict() for item in v] for k, v in found.items()})
    return Report(values | {"time_spent_error_bound": spent.error_bound}, "\n\n".join(blocks))


def _regions_in_words(regions: list[analysis.TrapRegion]) -> str:
    if not regions:
        return "No region traps the carrier."
    rows = [("region", "time spent (s)", "share", "dwell (s)", "main exit", "sites")]
    for number, (nodes, time, share, dwell, way_out) in enumerate(regions, 1):
        more = f" and {len(nodes) - _MOST_NAMED:,} more" * (len(nodes) > _MOST_NAMED)
        sites = ", ".join(map(str, nodes[:_MOST_NAMED])) + more
        rows.append(
            (str(number), quantity(time), f"{share:.2%}", f"{dwell:.3g}", _route(way_out), sites)
        )
    return aligned(rows)


def _write_folder(
    folder: Path, answers: analysis.Analysis, paths: list[analysis.Pathway], rtol: float
) -> None:
    import pandas as pd

    tables, material = _tables(answers, paths, rtol), answers.experiment.material
    columns = {
        name.partition(" ")[0]: np.array(values, float)
        for name, values in tables[0].items()
        if name != "id"
    }
    if answers.experiment.walk.carriers == 1:
        # From 1, as they are printed. Outside all regions, the table is empty and the XYZ has 0.
        columns["region"] = answers.region_numbers + 1
        tables[0]["region"] = pd.array([n or None for n in columns["region"].tolist()], "Int64")
    for name, table in zip(_TABLES, tables, strict=True):
        save_table(table, folder / name)
    if material.positions is not None and np.isfinite(material.positions).all():
        write_extended_xyz(material, columns, folder / _SITES_IN_SPACE)


def _route(nodes: Any) -> str:
    return " > ".join(map(str, nodes))


def _tables(
    answers: analysis.Analysis,
    paths: list[analysis.Pathway],
    rtol: float,
) -> tuple[dict[str, Any], ...]:
    """For several carriers, the tables of arcs and pathways have no rows."""
    experiment = answers.experiment
    material, ids = experiment.material, list(experiment.material.ids)
    by_site: dict[str, Any] = {
        "time_spent (s)": answers.time_spent,
        "sink_probability": answers.sink_probabilities(),
    }
    by_arc: dict[str, Any] = {}
    keys = []
    if experiment.walk.carriers == 1:
        sinks = [site for site, is_sink in zip(ids, experiment.sinks, strict=True) if is_sink]
        by_site["committor"] = analysis.committor(
            material, [ids[s] for s in experiment.sources], sinks, rtol
        )
        keys = list(
            dict.fromkeys(
                (ids[i], ids[j]) for i, j in zip(material.tails, material.heads, strict=True)
            )
        )
        flowing = {
            (ids[i], ids[j]): value for i, j, value in zip(*answers.net_flux[1:], strict=True)
        }
        by_arc["net_flux"] = dict.fromkeys(keys, 0.0) | flowing
        try:
            derivatives = answers.sensitivities("harmonic", None)
        except InputError as error:
            warn(f"the tables have no sensitivities: {error}")
        else:
            by_site["dlntau_denergy (1/eV)"] = derivatives.energy
            by_arc |= {
                "dlntau_dlncoupling": derivatives.coupling,
                "dlntau_dlnrate": derivatives.rate,
            }
    sites = {"id": ids} | {name: list(map(values.get, ids)) for name, values in by_site.items()}
    arcs = {"i": [i for i, _ in keys], "j": [j for _, j in keys]}
    arcs |= {name: list(map(values.get, keys)) for name, values in by_arc.items()}
    routes = [(path.flux, *path.bottleneck, _route(path.nodes)) for path in paths]
    columns = ["flux", "bottleneck_i", "bottleneck_j", "nodes"]
    return sites, arcs, {name: [route[k] for route in routes] for k, name in enumerate(columns)}
