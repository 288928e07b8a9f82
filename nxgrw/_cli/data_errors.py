"""The options for errors in the data, and the report on their effect."""

from argparse import Namespace

from nxgrw._base.errors import InputError
from nxgrw._cli.report import Report
from nxgrw._physics.data_errors.stated import DataErrors, data_errors
from nxgrw._physics.material import Material
from nxgrw._transport.summary import aligned

USE_A_SWEEP = "use nxgrw sweep with --seed 1..200"


def errors_of(options: Namespace) -> DataErrors | None:
    """For a command that takes the data as given, and deals with their errors itself."""
    errors = data_errors(
        options.energy_error,
        options.coupling_error,
        options.reorganization_error,
        options.error_model,
    )
    if not errors.is_stated:
        return None
    if options.repeat or options.grow:
        raise InputError(
            f"errors in the data belong to the film before --repeat or --grow, so {USE_A_SWEEP}"
        )
    return errors


def effect_of_errors(
    material: Material, errors: DataErrors, measure: str, carriers: int, seed: int | None
) -> Report:
    """To go under the proven value."""
    from nxgrw._transport.uncertainty.draws import data_uncertainty

    result = data_uncertainty(material, errors, measure, carriers, seed=seed or 0)
    rows = [
        (label, text) for label, text in result._rows().items() if not label.endswith("as given")
    ]
    text = f"With the errors in the data:\n{aligned(rows)}"
    return Report({"data_uncertainty": result.to_dict()}, text)
