"""nxgrw kmc"""

from argparse import Namespace

from nxgrw import plots
from nxgrw._cli.inputs import check_outputs, experiment_of
from nxgrw._cli.report import Report, aligned, quantity, save_table
from nxgrw._transport.monte_carlo import kinetic_monte_carlo
from nxgrw.plots._canvas import saved_panels


def run(options: Namespace) -> Report:
    check_outputs(options, options.output)
    seed = (options.seed or 0) if options.sampling_seed is None else options.sampling_seed
    result = kinetic_monte_carlo(experiment_of(options), options.runs, seed, options.max_steps)
    if options.output:
        runs = {"time (s)": result.times, "steps": result.steps, "arrived": result.arrived}
        save_table(runs, options.output)
    if options.plot:
        with saved_panels(options.plot, 2) as (left, right):
            plots.histogram(result, ax=left)
            plots.histogram(result, ax=right, quantity="steps")
    rows = [
        (
            "mean time",
            quantity(result.tau_mean, "s", f"unknown; about {result.tau_at_least:.3g} s or more"),
        ),
        ("standard error", quantity(result.standard_error, "s")),
        ("runs", f"{result.runs:,}, with {result.cut_off:,} cut off"),
        ("hops per run", f"{result.steps.mean():,.0f} on average, {result.steps.max():,} at most"),
    ]
    return Report(result.to_dict() if options.json else {}, aligned(rows))
