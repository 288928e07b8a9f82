"""nxgrw transient"""

from argparse import Namespace

from nxgrw import plots
from nxgrw._cli.inputs import check_outputs, experiment_of
from nxgrw._cli.report import Report, save_table
from nxgrw._transport.dynamics import transient
from nxgrw._transport.summary import aligned, quantity
from nxgrw.plots._canvas import saved_panels


def run(options: Namespace) -> Report:
    check_outputs(options, options.output)
    result = transient(experiment_of(options), options.times, options.rtol)
    quantiles = {str(share): time for share, time in result._quantiles().items()}
    curves = {
        "time (s)": result.times,
        "survival": result.survival,
        "density (1/s)": result.density,
    }
    if result.current is not None:
        curves["current (nm/s)"] = result.current
    if options.output:
        save_table(curves, options.output)
    if options.plot:
        shown = ["survival", "density"]
        if result.current is not None:
            shown.append("current")
        with saved_panels(options.plot, len(shown)) as panels:
            for name, panel in zip(shown, panels, strict=True):
                plots.transient(result, ax=panel, quantity=name)
    text = str(result)
    if options.times:
        points = ([quantity(value) for value in row] for row in zip(*curves.values(), strict=True))
        text += "\n\n" + aligned([list(curves), *points])
    return Report(result.to_dict() | {"quantiles": quantiles}, text)
