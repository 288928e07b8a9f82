"""What the user asks of an estimate for the material, and states of the material."""

from collections.abc import Mapping
from typing import NamedTuple

from nxgrw._base import checks
from nxgrw._base.argument_types import RateLaw, Seed, StatedWidths, Widths
from nxgrw._base.parameters import PRECISION
from nxgrw._physics.data_errors.stated import DataErrors
from nxgrw._physics.energies.disorder import check_seed
from nxgrw._physics.energies.energy_fit import check_dipolar
from nxgrw._physics.energies.guests import Guests

PURPOSE = "an estimate for the material"


class Request(NamedTuple):
    """The checked arguments of an estimate, as `material_mobility` describes them."""

    #: The true width of all species, or a mapping for some.
    sigma: Widths | None = None
    is_dipolar: bool = False
    precision: float = PRECISION
    seed: Seed = 0
    law: RateLaw | None = None
    errors: DataErrors = DataErrors()
    guests: Guests | None = None
    seeks_traps: bool = True
    #: Whether a material with traps is solved without them too. A sweep has no column for that.
    solves_host: bool = True
    #: For a fit: the width that the film is given, in place of its own.
    trial_sigma: float | None = None

    def with_guests(self, guests: Guests | None) -> "Request":
        """The request with these guests. A share of 0 is none."""
        return self._replace(guests=guests if guests and guests.share else None)


def checked_request(
    true_sigma: StatedWidths | None,
    correlated: str | None,
    precision: float,
    seed: Seed,
    law: RateLaw | None = None,
    errors: DataErrors | None = None,
    traps: bool = True,
) -> Request:
    """The request for the public arguments. Python, the commands and sweeps all come here."""
    check_seed(seed)
    if isinstance(true_sigma, Mapping):
        sigma = {name: checks.parameter("true_sigma", width) for name, width in true_sigma.items()}
    else:
        sigma = checks.optional("true_sigma", true_sigma)
    precision = checks.parameter("precision", precision)
    request = Request(
        sigma, check_dipolar(correlated), precision, seed, law, errors or DataErrors()
    )
    return request._replace(seeks_traps=checks.parameter("traps", traps))
