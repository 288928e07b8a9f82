"""The parts of an estimate's 95 % interval, and the one that comes from a rare species.

Equations are those of docs/theory.md.
"""

import math
from typing import NamedTuple

import numpy as np
import scipy

from nxgrw._base.arrays import Floats, Mask
from nxgrw._transport.material.counting import IdealCount

#: For the box's own equations: far below any interval.
RTOL = 1e-7
#: A normal error is within this many standard deviations 95 % of the time.
NORMAL_95 = 1.96
#: Fewer sites have no room for the network that conducts, and the error of their width is too
#: lopsided for a standard error.
FEW_SITES = 200
_DRAWS = 2000
# A wider Gaussian's count is beyond a double in any case.
_WIDEST = 35.0


class Reach(NamedTuple):
    """How far below and above the estimate ln(mobility) may lie, at 95 %."""

    down: float = 0.0
    up: float = 0.0

    @classmethod
    def either_way(cls, reach: float) -> "Reach":
        return cls(reach, reach)

    @property
    def factor(self) -> float:
        with np.errstate(over="ignore"):
            return float(np.exp(max(self)))


def combined(*parts: Reach) -> Reach:
    """Independent errors add in quadrature, on each side."""
    return Reach(*(math.hypot(*side) for side in zip(*parts, strict=True)))


def interval_around(mobility: float, reach: Reach) -> tuple[float, float]:
    return mobility / Reach(reach.down).factor, mobility * Reach(reach.up).factor


def rare_species(count: IdealCount) -> Mask:
    """Those with a width and few sites, beside a commoner one."""
    return (count.sites < min(FEW_SITES, count.sites.max())) & (count.widths > 0)


def rare_species_reach(
    count: IdealCount, estimated: Mask, level: float, slope: float, excess: Floats | float = 0.0
) -> Reach:
    """Eq. (16): draw the means and widths that could have given these few sites, and count again.

    `slope` is d ln(current)/d(log odds of the density). A lone site tells no width, and its
    borrowed one is taken to be as uncertain as that from two. Errors have added the `excess`
    variance to what was seen of each species.
    """
    if not (rare := rare_species(count)).any():
        return Reach()
    random, carriers = np.random.default_rng(0), count.by_species(level)
    totals = np.full(_DRAWS, math.log(carriers[~rare].sum() + 1e-320))
    for species in np.flatnonzero(rare).tolist():
        sites = count.sites[species]
        added = np.broadcast_to(excess, len(count.sites))[species]
        seen = np.full(_DRAWS, max(count.widths[species] ** 2 + added, 0.0))
        if estimated[species]:
            freedom = max(sites - 1, 1)
            seen = np.minimum(seen * freedom / random.chisquare(freedom, _DRAWS), _WIDEST**2)
        widths = np.sqrt(np.maximum(seen - added, 0.0))
        means = count.means[species] + np.sqrt(seen / sites) * random.standard_normal(_DRAWS)
        totals = np.logaddexp(totals, math.log(sites) + _log_filling(level - means, widths))
    changes = -slope * (totals - math.log(carriers.sum()))
    low, high = np.quantile(changes, [0.025, 0.975]).tolist()
    return Reach(max(-low, 0.0), max(high, 0.0))


def _log_filling(levels: Floats, widths: Floats) -> Floats:
    """ln of a Gaussian's mean occupation, for each Fermi level above its mean."""
    scores, step = np.linspace(-_WIDEST - 7, 7, 1000, retstep=True)
    logs = scipy.special.log_expit(levels[:, None] - widths[:, None] * scores) - scores**2 / 2
    return scipy.special.logsumexp(logs, axis=1) + math.log(step / math.sqrt(2 * math.pi))
