"""What commands estimate and do not prove: the effect of errors in the data, and the material."""

from argparse import Namespace

from nxgrw._base.errors import InputError
from nxgrw._bulk.request import Request
from nxgrw._bulk.result import Estimate
from nxgrw._cli.inputs import film_of
from nxgrw._cli.report import Report
from nxgrw._physics.couplings.marks import has_estimates
from nxgrw._physics.data_errors.stated import DataErrors, data_errors
from nxgrw._physics.energies.guests import guests_in
from nxgrw._physics.material import Material
from nxgrw._transport.summary import Rows, aligned, quantity

USE_A_SWEEP = "use nxgrw sweep with --seed 1..200"


def errors_of(options: Namespace) -> DataErrors | None:
    """The stated errors, for a command that takes the data as given and deals with those itself."""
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
    """The report on the true film, to go under the value for the data as given.

    Estimated couplings count as errors too.
    """
    if errors is None and not has_estimates(material):
        return None
    from nxgrw._transport.uncertainty.draws import data_uncertainty

    result = data_uncertainty(material, errors or DataErrors(), measure, carriers, seed=seed or 0)
    causes = ["the errors in the data"] if errors else []
    causes += ["the estimated couplings"] if result.estimated_couplings else []
    text = f"With {' and '.join(causes)}:\n{aligned(result._rows_of_true_film().items())}"
    return Report({"data_uncertainty": result.to_dict()}, text)


def request_of(options: Namespace, measure: str) -> Request:
    """The request that the options make. `measure` is the sweep's for this command."""
    errors = errors_of(options)
    if errors and (errors.coupling or errors.reorganization):
        raise InputError(
            f"nxgrw {options.command} takes only --energy-error; for the others, {USE_A_SWEEP} "
            f"and --measure {measure}"
        )
    film = film_of(options)
    request = film._request(options.true_sigma, options.precision, options.sampling_seed)
    return request._replace(errors=errors or DataErrors()).with_guests(guests_in(vars(options)))


def summary_of(result: Estimate, request: Request, material: Material, more: Rows) -> str:
    origin_of_sigma = ", as given"
    if request.sigma is None:
        origin_of_sigma = ", estimated"
        if request.errors.is_stated:
            origin_of_sigma += " for the true energies"
    # The caveats have been printed as warnings.
    rows = result._findings("warnings", origin_of_sigma)
    rows |= more | {"temperature": quantity(material.conditions.temperature, "K")}
    return f"{aligned(rows.items())}\n\nIt assumes that {result.assumption}."
