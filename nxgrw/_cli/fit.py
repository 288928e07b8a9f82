"""nxgrw fit: the true width and a factor on the couplings, from a measurement."""

from argparse import Namespace

from nxgrw import plots
from nxgrw._base.errors import InputError
from nxgrw._base.parameters import flag_of
from nxgrw._cli.inputs import film_of
from nxgrw._cli.report import Report, save_table
from nxgrw._cli.running import check_before_a_sweep, cluster
from nxgrw._physics.energies.guests import GUEST_OPTIONS
from nxgrw._studies.measurement.fit import fit
from nxgrw._transport.summary import aligned
from nxgrw.plots._canvas import saved_panels

# The flags that go to the fit's sweep as they are.
_SWEPT = (
    *("frame", "seed", "axis", "law", *GUEST_OPTIONS),
    *("precision", "sampling_seed", "output", "workers"),
)


def run(options: Namespace) -> Report:
    check_before_a_sweep(options)
    for name in ("temperature", "field", "disorder_scale"):
        if getattr(options, name) is not None:
            raise InputError(
                f"{flag_of(name)} does not apply: the table has the conditions, and the disorder "
                "is fitted"
            )
    swept = {name: getattr(options, name) for name in _SWEPT}
    with cluster(options.scheduler) as executor:
        result = fit(
            film_of(options),
            options.measured,
            options.length,
            options.density or 0.0,
            executor=executor,
            **swept,
        )
    if options.table:
        save_table(result.table, options.table)
    options.remarks.notes += result.notes

    def draw() -> None:
        with saved_panels(options.plot) as (panel,):
            plots.measurement_fit(result, ax=panel, field_unit=options.field_unit or "V/m")

    text = aligned(result._rows().items())
    return Report(result.to_dict(), text, draw=draw if options.plot else None)
