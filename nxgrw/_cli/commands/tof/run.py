"""nxgrw tof"""

from argparse import Namespace

from nxgrw._cli.inputs import experiment_of
from nxgrw._cli.report import Report, aligned, bound, quantity, tail_note
from nxgrw._physics.density_of_states import missing_tail
from nxgrw._physics.rates import sideways_field
from nxgrw._transport.flight import time_of_flight


def run(options: Namespace) -> Report:
    experiment = experiment_of(options)
    result = time_of_flight(experiment, options.rtol, options.method)
    values = result.to_dict(std=options.std, transit=options.transit)
    material = experiment.material
    rows = [
        ("time of flight", quantity(result.tau, "s (harmonic mean over the starts)")),
        ("mean time", quantity(result.tau_mean, "s")),
    ]
    if options.std:
        rows.append(("standard deviation", quantity(result.tau_std, "s")))
    if options.transit:
        rows.append(("transit time per carrier", quantity(result.tau_transit, "s")))
    worst = max(
        result.error_bound, *(v or 0.0 for k, v in values.items() if k.endswith("error_bound"))
    )
    lacking = (
        "a field toward the sinks (--field)" if result.length else "positions along an open axis"
    )
    across = sideways_field(material)
    sideways = f" along the axis, and {quantity(across, 'V/m')} across it" if across else ""
    carriers = f"{result.carriers} {material.carrier_type}{'s' * (result.carriers > 1)}"
    if experiment.repulsion is not None:
        carriers += f", which repel at a permittivity of {options.permittivity:g}"
    rows += [
        ("mobility", quantity(result.mobility, "cm²/(V s)", f"none: it needs {lacking}")),
        ("error bound", f"{bound(worst)}, by {result.method}"),
        ("length", quantity(result.length, f"nm along {material.axis or 'x'}")),
        ("field", quantity(result.field, "V/m") + sideways),
        ("temperature", quantity(result.temperature, "K")),
        ("carriers", carriers),
        ("sites", f"{material.size:,}, with {result.sources:,} sources and {result.sinks:,} sinks"),
    ]
    return Report(values, aligned(rows) + tail_note(missing_tail(material)))
