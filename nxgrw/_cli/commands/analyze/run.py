"""nxgrw analyze"""

from argparse import Namespace
from pathlib import Path
from typing import Any

from nxgrw._base import checks
from nxgrw._base.errors import InputError, warn
from nxgrw._cli.inputs import check_not_input, check_outputs, experiment_of
from nxgrw._cli.report import Report, save_table
from nxgrw._transport import analysis
from nxgrw._transport.results import plain
from nxgrw._transport.summary import aligned, bound, quantity
from nxgrw.plots._canvas import saved_panels

_TABLES = ("sites.csv", "arcs.csv", "pathways.csv")


def run(options: Namespace) -> Report:
    top = checks.count("--top", options.top)
    experiment = experiment_of(options, physics_needed=bool(options.output))
    if options.output:
        Path(options.output).mkdir(parents=True, exist_ok=True)
        for name in _TABLES:
            check_not_input(options, Path(options.output, name))
    check_outputs(options)
    answers = analysis.Analysis(experiment, options.rtol)
    flight, spent = answers.flight(), answers.time_spent
    traps, paths = spent.traps(top), answers.pathways(top) if options.carriers == 1 else []
    if options.output:
        for name, table in zip(_TABLES, _tables(answers, paths, options.rtol), strict=True):
            save_table(table, Path(options.output, name))
    if options.plot:
        from nxgrw.plots._film import draw_film

        with saved_panels(options.plot) as (panel,):
            draw_film(panel, experiment, traps, paths[:3])

    summary = [
        ("time of flight", quantity(flight.tau, "s")),
        ("mobility", quantity(flight.mobility, "cm²/(V s)", "none")),
        ("error bound", bound(max(flight.error_bound, spent.error_bound))),
    ]
    trap_rows = [(trap.node, quantity(trap.time), f"{trap.share:.2%}") for trap in traps]
    path_rows = [(f"{p.flux:.2%}", _route(p.bottleneck), _route(p.nodes)) for p in paths]
    blocks = [
        aligned(summary),
        aligned([("trap", "time spent (s)", "share"), *trap_rows]),
        aligned([("flux", "bottleneck", "pathway"), *path_rows])
        if paths
        else "Pathways are for one carrier.",
    ]
    found = {"traps": [t._asdict() for t in traps], "pathways": [p._asdict() for p in paths]}
    values = flight.to_dict() | plain(found) | {"time_spent_error_bound": spent.error_bound}
    return Report(values, "\n\n".join(blocks))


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
