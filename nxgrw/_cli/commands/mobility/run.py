"""nxgrw mobility"""

from argparse import Namespace

from nxgrw._base.errors import InputError
from nxgrw._cli.data_errors import USE_A_SWEEP, errors_of
from nxgrw._cli.inputs import bulk_of
from nxgrw._cli.report import Report
from nxgrw._transport.material.estimate import PRECISION
from nxgrw._transport.material.mobility import material_mobility
from nxgrw._transport.summary import aligned, quantity


def run(options: Namespace) -> Report:
    errors = errors_of(options)
    if errors and (errors.coupling or errors.reorganization):
        raise InputError(
            f"nxgrw mobility takes only --energy-error; for the others, {USE_A_SWEEP} and "
            "--measure material"
        )
    drawn = None if options.grow or errors else options.sigma
    sigma = drawn if options.true_sigma is None else options.true_sigma
    material = bulk_of(options, as_given=True, may_be_polar=True)
    result = material_mobility(
        material,
        options.density or 0.0,
        sigma,
        correlated="dipolar" if options.dipolar else None,
        precision=PRECISION if options.precision is None else options.precision,
        seed=options.sampling_seed or 0,
        errors=errors,
    )
    # The caveats have been printed as warnings.
    rows = {label: text for label, text in result._rows().items() if not label.startswith("caveat")}
    rows["95 % interval"] = rows["95 % interval"].replace("caveats", "warnings")
    rows["sigma"] += ", estimated" if sigma is None else ", as given"
    if errors and sigma is None:
        rows["sigma"] += " for the true energies"
    assumption = rows.pop("it assumes that")
    driven = any(material.conditions.field or ())
    rows["direction"] = "along the field" if driven else "the mean over all, with no field"
    rows["temperature"] = quantity(material.conditions.temperature, "K")
    return Report(result.to_dict(), f"{aligned(rows.items())}\n\nIt assumes that {assumption}.")
