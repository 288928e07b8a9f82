"""The parts of an estimate's 95 % interval, with those from rare species and from long waves."""

import math
from collections.abc import Sequence
from typing import Any, NamedTuple

import numpy as np
import scipy

from nxgrw._base.arrays import Floats, Mask
from nxgrw._bulk.counting import IdealCount
from nxgrw._physics.energies.random_field import RandomField
from nxgrw._transport.box.bulk import Bulk

# The parts of an estimate's 95 % interval, and the one that comes from a rare species.

#: For the box's own equations: far below any interval.
RTOL = 1e-7
#: A normal error is within this many standard deviations 95 % of the time.
NORMAL_95 = 1.96
#: Fewer sites have no room for the network that conducts, and the error of their width is too
#: lopsided for a standard error.
FEW_SITES = 200
# Enough for the ends of an interval to a few percent of its width.
_DRAWS = 2000
# A wider Gaussian's count is beyond a double in any case.
_WIDEST = 35.0


class HalfWidths(NamedTuple):
    """The distances below and above an estimate within which ln(mobility) lies, at 95 %."""

    down: float = 0.0
    up: float = 0.0

    @classmethod
    def symmetric(cls, half_width: float) -> "HalfWidths":
        return cls(half_width, half_width)

    @property
    def factor(self) -> float:
        """The factor between the estimate and the further end of its interval."""
        return _exp(max(self.down, self.up))


class IntervalPart(NamedTuple):
    """One cause's half widths, and the reasons to doubt them."""

    half_widths: HalfWidths = HalfWidths()
    caveats: Sequence[str] = ()

    def beside(self, *others: "IntervalPart") -> "IntervalPart":
        """This cause and some independent ones together."""
        parts = (self, *others)
        caveats = [caveat for part in parts for caveat in part.caveats]
        return IntervalPart(combined(*(part.half_widths for part in parts)), caveats)


class ValueWithInterval(NamedTuple):
    """An estimate, with the `parts` of its interval by name."""

    value: float
    parts: dict[str, HalfWidths]
    #: d ln(current)/d(log odds of the density).
    slope: float
    transport_energy: float | None
    #: One for each new box that was solved.
    summaries: Sequence[Any] = ()
    caveats: Sequence[str] = ()
    #: The high end of the interval of a value that is 0.
    at_most: float = 0.0


def _exp(value: float) -> float:
    with np.errstate(over="ignore"):
        return float(np.exp(value))


def combined(*parts: HalfWidths) -> HalfWidths:
    """The half widths of independent errors together, which add in quadrature on each side."""
    down = math.hypot(*(part.down for part in parts))
    up = math.hypot(*(part.up for part in parts))
    return HalfWidths(down, up)


def interval_around(mobility: float, half_widths: HalfWidths) -> tuple[float, float]:
    return mobility / _exp(half_widths.down), mobility * _exp(half_widths.up)


def rare_species_error(
    count: IdealCount,
    rare: Mask,
    estimated: Mask,
    level: float,
    slope: float,
    excess: Floats | float = 0.0,
) -> HalfWidths:
    """The half widths that the few sites of the `rare` species leave: Eq. (16).

    The means and widths that could have given those sites are drawn, and the carriers counted
    again.

    `slope` is d ln(current)/d(log odds of the density). A lone site tells no width, and its
    borrowed one is taken to be as uncertain as that from two. Errors have added the `excess`
    variance to what was seen of each species.
    """
    if not rare.any():
        return HalfWidths()
    random = np.random.default_rng(0)
    carriers = count.by_species(level)
    log_carriers = np.full(_DRAWS, math.log(carriers[~rare].sum() + 1e-320))
    for species in np.flatnonzero(rare).tolist():
        # A sample's variance scatters as χ², and its mean by the width over √n.
        sites = count.sites[species]
        added = np.broadcast_to(excess, len(count.sites))[species]
        seen_variances = np.full(_DRAWS, max(count.widths[species] ** 2 + added, 0.0))
        if estimated[species]:
            degrees_of_freedom = max(sites - 1, 1)
            chi_squares = random.chisquare(degrees_of_freedom, _DRAWS)
            seen_variances = seen_variances * degrees_of_freedom / chi_squares
            seen_variances = np.minimum(seen_variances, _WIDEST**2)
        widths = np.sqrt(np.maximum(seen_variances - added, 0.0))
        error_of_mean = np.sqrt(seen_variances / sites)
        means = count.means[species] + error_of_mean * random.standard_normal(_DRAWS)
        log_held = math.log(sites) + log_filling(level - means, widths)
        log_carriers = np.logaddexp(log_carriers, log_held)

    # More carriers at this level mean a lower level, and less current, at the given density.
    changes = -slope * (log_carriers - math.log(carriers.sum()))
    low, high = np.quantile(changes, [0.025, 0.975]).tolist()
    return HalfWidths(max(-low, 0.0), max(high, 0.0))


def log_filling(levels: Floats, widths: Floats) -> Floats:
    """The logarithm of a Gaussian's mean occupation, for each Fermi level above its mean."""
    scores, step = np.linspace(-_WIDEST - 7, 7, 1000, retstep=True)
    logs = scipy.special.log_expit(levels[:, None] - widths[:, None] * scores) - scores**2 / 2
    return scipy.special.logsumexp(logs, axis=1) + math.log(step / math.sqrt(2 * math.pi))


# The waves of a 1/r correlation that are longer than any box: Eq. (25) of docs/theory.md.
#
# Their variance falls only as one over the box's width, so no choice of box removes them. They are
# weak, however, and second-order perturbation theory for drift and diffusion gives their effect.


def missing_variance(field: RandomField, count: IdealCount) -> float:
    """The variance of the commonest species' energies that lies in waves beyond the box, in kT²."""
    return max(1 - field.variance, 0.0) * float(count.widths[count.sites.argmax()]) ** 2


def gain_at_rest(variance: float, slope: float) -> float:
    """The gain in ln(mobility) from waves beyond the box, with no field.

    The logarithm of the conductance rises by `slope` for each kT of the Fermi level.

    The ideal count already has these waves. A weak log-normal modulation raises a conductivity by a
    sixth of the variance of its logarithm (G. Matheron, "Éléments pour une théorie des milieux
    poreux", Masson, 1967).
    """
    return slope**2 * variance / 6


def gain_in_a_field(variance: float, slope: float, bulk: Bulk) -> float:
    """The gain in ln(mobility) from waves beyond the box, in a field.

    The logarithm of the current rises by `slope` with that of the density.

    In a weak field the waves add half their variance to the count, which leaves −1/3 of it. A
    strong field sweeps the carriers over them.
    """
    cell = bulk.part.cell
    drop = bulk.drive * float(cell.widths()[list(cell.periodic)].min())
    # The typical wave number that the box lacks, times its width: the root mean square within a
    # sphere as large as one cell of the reciprocal lattice. It is 3.02.
    missing_wave = math.sqrt(3 / 5) * (6 * math.pi**2) ** (1 / 3)
    ratio = missing_wave / drop
    # For a large ratio the formula cancels, and its limit stands in.
    felt = 1 / 3
    if ratio <= 100:
        felt = ratio**2 * (1 - ratio * math.atan(1 / ratio))
    return -felt * variance / slope**2
