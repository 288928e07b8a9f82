"""The waves of a 1/r correlation that are longer than any box: Eq. (25) of docs/theory.md.

Their variance falls only as one over the box's width, so no choice of box removes them. They are
weak, however, and second-order perturbation theory for drift and diffusion gives their effect.
"""

import math

from nxgrw._physics.energies.random_field import RandomField
from nxgrw._transport.box.bulk import Bulk
from nxgrw._transport.material.counting import IdealCount


def missing_variance(field: RandomField, count: IdealCount) -> float:
    """In kT², for the commonest species."""
    return max(1 - field.variance, 0.0) * float(count.widths[count.sites.argmax()]) ** 2


def gain_at_rest(variance: float, slope: float) -> float:
    """In ln(mobility), where ln(conductance) rises by `slope` for each kT of the Fermi level.

    The ideal count already has these waves. A weak log-normal modulation raises a conductivity by a
    sixth of the variance of its logarithm (G. Matheron, "Éléments pour une théorie des milieux
    poreux", Masson, 1967).
    """
    return slope**2 * variance / 6


def gain_in_a_field(variance: float, slope: float, bulk: Bulk) -> float:
    """The same, where ln(current) rises by `slope` with ln(density).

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
