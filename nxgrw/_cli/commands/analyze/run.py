"""nxgrw analyze"""

from argparse import Namespace
from functools import partial
from pathlib import Path

from nxgrw._base import checks
from nxgrw._base.errors import import_extra
from nxgrw._cli.commands.analyze.folder import FILES, route, write_folder
from nxgrw._cli.inputs import check_not_input, check_outputs, experiment_of
from nxgrw._cli.report import Report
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
