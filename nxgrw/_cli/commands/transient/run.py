"""nxgrw transient"""

from argparse import Namespace

from nxgrw import plots
from nxgrw._cli.inputs import check_outputs, experiment_of
from nxgrw._cli.report import MOBILITY, Report, aligned, bound, quantity, save_table
from nxgrw._transport.dynamics import transient
from nxgrw.plots._canvas import saved_panels

_QUANTILES = (0.01, 0.1, 0.5, 0.9, 0.99)


def run(options: Namespace) -> Report:
    check_outputs(options, options.output)
    result = transient(experiment_of(options), options.times, options.rtol)
    resolved = [share for share in _QUANTILES if min(share, 1 - share) > 10 * result.error_estimate]
    quantiles = {str(share): result.quantile(share) for share in resolved}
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
        shown = ["survival", "density"] + ["current"] * (result.current is not None)
        with saved_panels(options.plot, len(shown)) as panels:
            for name, panel in zip(shown, panels, strict=True):
                plots.transient(result, ax=panel, quantity=name)
    rows = [
        ("mean time", quantity(result.tau_mean, "s")),
        ("error bound", bound(result.error_bound)),
        *(
            (f"{float(share):.0%} arrived by", quantity(time, "s"))
            for share, time in quantiles.items()
        ),
        ("mean displacement", quantity(result.displacement, "nm")),
        ("error of the curves", f"{result.error_estimate:.1e} (estimated)"),
    ]
    if result.slopes is None:
        rows.append(("transit time", f"none: {result.no_kink}"))
    else:
        kind = "dispersive" if result.dispersive else "not dispersive"
        rows += [
            ("transit time", f"{result.transit_time:.3g} s, where the tangents cross"),
            ("slopes", f"{result.slopes[0]:.2f} before and {result.slopes[1]:.2f} after: {kind}"),
        ]
    if result.mobility is not None:
        rows.append(("mobility from that", f"{result.mobility:.3g} {MOBILITY}"))
    text = aligned(rows)
    if options.times:
        points = ([quantity(value) for value in row] for row in zip(*curves.values(), strict=True))
        text += "\n\n" + aligned([list(curves), *points])
    return Report(result.to_dict() | {"quantiles": quantiles}, text)
