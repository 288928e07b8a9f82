"""The options and the summary that the estimates for the material share."""

from argparse import Namespace

from nxgrw._base.errors import InputError
from nxgrw._bulk.request import PRECISION, Request
from nxgrw._bulk.result import Estimate
from nxgrw._cli.data_errors import USE_A_SWEEP, errors_of
from nxgrw._cli.inputs import guests_of
from nxgrw._physics.material import Material
from nxgrw._transport.summary import Rows, aligned, quantity


def request_of(options: Namespace, measure: str) -> Request:
    """`measure` is the sweep's for this command."""
    errors = errors_of(options)
    if errors and (errors.coupling or errors.reorganization):
        raise InputError(
            f"nxgrw {options.command} takes only --energy-error; for the others, {USE_A_SWEEP} "
            f"and --measure {measure}"
        )
    drawn = None if options.grow or errors else options.sigma
    return Request(
        sigma=drawn if options.true_sigma is None else options.true_sigma,
        correlated="dipolar" if options.dipolar else None,
        precision=PRECISION if options.precision is None else options.precision,
        seed=options.sampling_seed or 0,
        errors=errors,
        guests=guests_of(options),
    )


def summary_of(result: Estimate, request: Request, material: Material, more: Rows) -> str:
    origin_of_sigma = ", as given"
    if request.sigma is None:
        origin_of_sigma = ", estimated for the true energies" if request.errors else ", estimated"
    # The caveats have been printed as warnings.
    rows = result._findings("warnings", origin_of_sigma)
    rows |= more | {"temperature": quantity(material.conditions.temperature, "K")}
    return f"{aligned(rows.items())}\n\nIt assumes that {result.assumption}."
