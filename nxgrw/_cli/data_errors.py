"""The options for errors in the data, and the report on their effect."""

from argparse import Namespace

from nxgrw._base.errors import InputError
from nxgrw._cli.report import Report
from nxgrw._physics.couplings.marks import has_estimates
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
    material: Material, errors: DataErrors | None, measure: str, carriers: int, seed: int | None
) -> Report | None:
    """To go under the value for the data as given. Estimated couplings are errors too."""
    if errors is None and not has_estimates(material):
        return None
    from nxgrw._transport.uncertainty.draws import data_uncertainty

    result = data_uncertainty(material, errors or DataErrors(), measure, carriers, seed=seed or 0)
    causes = ["the errors in the data"] if errors else []
    causes += ["the estimated couplings"] if result.estimated_couplings else []
    text = f"With {' and '.join(causes)}:\n{aligned(result._rows_of_true_film().items())}"
    return Report({"data_uncertainty": result.to_dict()}, text)
