"""nxgrw tof: the time of flight and the mobility."""

from argparse import Namespace

from nxgrw._base.errors import InputError
from nxgrw._cli.estimates import USE_A_SWEEP, effect_of_errors, errors_of
from nxgrw._cli.inputs import experiment_of
from nxgrw._cli.report import Report, tail_advice
from nxgrw._physics.couplings.marks import warn_of_one_draw
from nxgrw._physics.diagnostics import missing_tail
from nxgrw._physics.rates.computing import sideways_field
from nxgrw._transport.experiment import Experiment
from nxgrw._transport.flight import TimeOfFlight, time_of_flight
from nxgrw._transport.results import with_estimates_noted
from nxgrw._transport.summary import Rows, aligned, quantity


def run(options: Namespace) -> Report:
    errors = errors_of(options)
    experiment = experiment_of(options, physics_needed=errors is not None, as_given=True)
    if errors and options.permittivity is not None:
        raise InputError(f"for errors in the data with --permittivity, {USE_A_SWEEP}")
    material = experiment.material
    result = with_estimates_noted(
        time_of_flight(experiment, options.rtol, options.method), material
    )
    values = result.to_dict(std=options.std, transit=options.transit)
    worst = max(value or 0.0 for name, value in values.items() if name.endswith("error_bound"))
    text = aligned(_rows(options, experiment, result, worst).items())
    effect = None
    if options.permittivity is None:
        effect = effect_of_errors(material, errors, "tof", options.carriers, options.seed)
    else:
        warn_of_one_draw(material, f"for an interval with --permittivity, {USE_A_SWEEP}")
    if effect:
        values |= effect.values
        text += f"\n\n{effect.text}"
    options.remarks.advice += tail_advice(missing_tail(material))
    return Report(values, text)


def _rows(
    options: Namespace, experiment: Experiment, result: TimeOfFlight, worst_bound: float
) -> Rows:
    """The result's own rows, with those that only the command knows."""
    material = experiment.material
    rows = result._time_rows()
    if options.std:
        rows["standard deviation"] = quantity(result.tau_std, "s")
    if options.transit:
        rows["transit time per carrier"] = quantity(result.tau_transit, "s")

    length = quantity(result.length, "nm")
    if result.length:
        length += f" along {material.axis or 'x'}"
    field = quantity(result.field, "V/m")
    across = sideways_field(material)
    if across:
        field += f" along the axis, and {quantity(across, 'V/m')} across it"
    carriers = f"{result.carriers} {material.carrier_type}{'s' if result.carriers > 1 else ''}"
    if experiment.repulsion is not None:
        carriers += f", which repel at a permittivity of {options.permittivity:g}"
    return rows | {
        "mobility": result._mobility_in_words(field_option=" (--field)"),
        "error bound": result._bound(worst_bound, result.method),
        "length": length,
        "field": field,
        "temperature": quantity(result.temperature, "K"),
        "carriers": carriers,
        "sites": f"{material.size:,}, with {result.sources:,} sources and {result.sinks:,} sinks",
    }
