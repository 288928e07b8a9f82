"""nxgrw kmc: kinetic Monte Carlo, of flights or of the periodic box."""

from argparse import Namespace

from nxgrw import plots
from nxgrw._base.errors import InputError
from nxgrw._base.parameters import flag_of
from nxgrw._cli.curves import curves_of, draw_curves
from nxgrw._cli.inputs import bulk_of, check_outputs, experiment_of, take_carriers_from
from nxgrw._cli.report import Report, save_table
from nxgrw._transport.box.sampled import bulk_monte_carlo
from nxgrw._transport.monte_carlo import MAX_STEPS, kinetic_monte_carlo
from nxgrw.plots._canvas import saved_panels


def run(options: Namespace) -> Report:
    check_outputs(options, options.output)
    seed = (options.seed or 0) if options.sampling_seed is None else options.sampling_seed
    if options.bulk:
        return _in_the_bulk(options, seed)
    if options.hops is not None:
        raise InputError("--hops is for --bulk; a flight takes --runs and --max-steps")
    result = kinetic_monte_carlo(
        experiment_of(options),
        runs=options.runs,
        precision=options.precision,
        transit=options.transit,
        method=options.method,
        seed=seed,
        max_steps=MAX_STEPS if options.max_steps is None else options.max_steps,
    )
    # Where runs were cut off there are no curves, and the runs show which.
    transient = result.transient
    if options.output:
        runs = {"time (s)": result.times, "steps": result.steps, "arrived": result.arrived}
        save_table(runs if transient is None else curves_of(transient), options.output)

    def draw() -> None:
        if transient is not None:
            draw_curves(transient, options.plot)
            return
        with saved_panels(options.plot, 2) as (left, right):
            plots.histogram(result, ax=left)
            plots.histogram(result, ax=right, quantity="steps")

    values = result.to_dict() if options.json else {}
    return Report(values, str(result), draw=draw if options.plot else None)


def _in_the_bulk(options: Namespace, seed: int) -> Report:
    for name in ("runs", "max_steps", "transit", "output", "plot"):
        if getattr(options, name) not in (None, False):
            raise InputError(f"{flag_of(name)} is for flights, and not for --bulk")
    box = bulk_of(options)
    take_carriers_from(box, options)
    result = bulk_monte_carlo(
        box,
        options.carriers,
        hops=options.hops,
        precision=options.precision,
        method=options.method,
        seed=seed,
        permittivity=options.permittivity,
    )
    return Report(result.to_dict(), str(result))
