"""What the user asks of an estimate for the material, and states of the material."""

from typing import NamedTuple

from nxgrw._base import checks
from nxgrw._base.argument_types import RateLaw, Seed, Widths
from nxgrw._base.errors import InputError
from nxgrw._physics.data_errors.stated import DataErrors
from nxgrw._physics.energies.energy_fit import check_dipolar
from nxgrw._physics.energies.guests import Guests

PURPOSE = "an estimate for the material"


class Stated(NamedTuple):
    """What the user knows of the material and of the data."""

    #: The true width of all species, or a mapping for some.
    sigma: Widths | None = None
    is_dipolar: bool = False
    errors: DataErrors = DataErrors()
    guests: Guests | None = None


#: The default standard error of the sampling. A small box's own statistics are less certain.
PRECISION = 0.15


class Request(NamedTuple):
    """The user's arguments, unchecked, as `material_mobility` describes them."""

    sigma: Widths | None = None
    law: RateLaw | None = None
    correlated: str | None = None
    precision: float = PRECISION
    seed: Seed = 0
    errors: DataErrors | None = None
    guests: Guests | None = None

    def stated(self) -> Stated:
        is_dipolar = check_dipolar(self.correlated)
        guests = self.guests if self.guests and self.guests.share else None
        return Stated(self.sigma, is_dipolar, self.errors or DataErrors(), guests)


def check_precision(precision: float) -> float:
    if not 0 < checks.finite("precision", precision) <= 1:
        raise InputError(f"precision is a relative error above 0 and up to 1, not {precision!r}")
    return float(precision)
