"""nxgrw transient: the photocurrent of this film, or of a thick and wide one."""

from argparse import Namespace
from functools import partial

from nxgrw._base import checks
from nxgrw._base.errors import InputError
from nxgrw._base.parameters import RTOL, flag_of
from nxgrw._bulk.photocurrent.transient import (
    MaterialTransient,
    transient_through,
    trapping_of,
)
from nxgrw._cli.curves import curves_of, draw_curves
from nxgrw._cli.estimates import request_of, summary_of
from nxgrw._cli.inputs import bulk_of, check_outputs, experiment_of
from nxgrw._cli.report import Report, save_table
from nxgrw._transport.dynamics import Transient, check_times, transient
from nxgrw._transport.results import plain, with_estimates_noted
from nxgrw._transport.summary import aligned, quantity


def run(options: Namespace) -> Report:
    check_outputs(options, options.output)
    result, report = _as_it_is(options) if options.length is None else _estimate(options)
    quantiles = {str(share): time for share, time in result._quantiles().items()}
    curves = curves_of(result)
    if options.output:
        save_table(curves, options.output)

    text = report.text
    if options.times:
        points = ([quantity(value) for value in row] for row in zip(*curves.values(), strict=True))
        text += "\n\n" + aligned([list(curves), *points])
    draw = partial(draw_curves, result, options.plot) if options.plot else None
    return Report(report.values | {"quantiles": quantiles}, text, draw=draw)


def _as_it_is(options: Namespace) -> tuple[Transient, Report]:
    for name in ("precision", "sampling_seed", "true_sigma"):
        if getattr(options, name) is not None:
            raise InputError(f"{flag_of(name)} is for an estimate, and needs --length")
    experiment = experiment_of(options)
    result = transient(experiment, options.times, RTOL if options.rtol is None else options.rtol)
    result = with_estimates_noted(result, experiment.material)
    return result, Report(result.to_dict(), str(result))


def _estimate(options: Namespace) -> tuple[MaterialTransient, Report]:
    if options.carriers not in (None, 1) or options.permittivity is not None:
        raise InputError(
            "--length is for carriers that are too few to meet, so it takes no --carriers or "
            "--permittivity"
        )
    if options.rtol is not None:
        raise InputError("an estimate takes --precision, and no --rtol")
    length = checks.parameter("length", options.length, "--length")
    times = None if options.times is None else check_times(options.times)
    request = request_of(options, "transient")
    material = bulk_of(options, for_estimate=True)
    result = transient_through(trapping_of(material, length, request), length, times)
    intervals = {str(share): list(result.quantile_interval(share)) for share in result._quantiles()}
    values = result.to_dict() | {"quantile_intervals": plain(intervals)}
    return result, Report(values, summary_of(result, request, material, {}))
