"""Which errors cause the variance, to first order: Eq. (33) of docs/theory.md.

Each datum adds its own variance times the mean square of the derivative by it. That mean is over
the draws, so a molecule counts that is a trap in only some of them.

I. M. Sobol' and S. Kucherenko, "Derivative based global sensitivity measures and their link with
global sensitivity indices", Math. Comput. Simul. 79, 3009 (2009).
"""

from typing import NamedTuple

import numpy as np

from nxgrw._base.arrays import Floats, Ints, first_members, group_numbers, sum_by
from nxgrw._physics.data_errors.films import PlausibleFilms
from nxgrw._physics.energies.density_of_states import species_labels
from nxgrw._physics.material import Material
from nxgrw._physics.rates.derivatives import energy_derivatives, log_slopes, reorganization_slopes
from nxgrw._transport.uncertainty.measures import Measured


class Contributions(NamedTuple):
    """Of one draw, or summed over draws. All are by site, but for the couplings'."""

    #: The square of the derivative by the site's energy.
    energy_weights: Floats
    #: How far the drawn energy is from the given one, and the square of that.
    shifts: Floats
    squared_shifts: Floats
    #: The variance from the λ of the site's pairs, half to each end.
    reorganization: Floats
    #: The variances from each pair's stated error, and from each distinct pair's estimate.
    coupling: Floats
    estimate: Floats

    def plus(self, other: "Contributions") -> "Contributions":
        return Contributions(*map(np.add, self, other))


def contributions_of(films: PlausibleFilms, film: Material, measured: Measured) -> Contributions:
    """Of a `film` that was drawn from `films`."""
    by_cost, by_coupling = log_slopes(film)
    by_energy = energy_derivatives(film, measured.by_rate * by_cost)
    shifts = np.zeros(film.size)
    if films.energy_errors.any():
        shifts = np.asarray(film.energies) - films.material.energies

    by_arc = measured.by_rate * by_coupling
    of_estimates = np.zeros(0)
    if films.estimates is not None:
        by_dimer = np.bincount(films.estimates.dimers.of_arcs, by_arc)
        of_estimates = films.estimates.variances * by_dimer**2
    reorganization = np.zeros(film.size)
    if films.reorganization is not None:
        slopes = measured.by_rate * reorganization_slopes(film)
        of_pairs, of_sites = films.reorganization.variances(slopes)
        reorganization = _to_ends(films.material, films.pairs, of_pairs) + of_sites
    return Contributions(
        # Copies move together, and the first of them stands for all.
        energy_weights=sum_by(films.originals, by_energy + measured.by_energy, film.size) ** 2,
        shifts=shifts,
        squared_shifts=shifts**2,
        reorganization=reorganization,
        coupling=(films.errors.coupling * np.bincount(films.pairs, by_arc)) ** 2,
        estimate=of_estimates,
    )


def _to_ends(material: Material, pairs: Ints, by_pair: Floats) -> Floats:
    """`pairs` is by arc."""
    halves = (by_pair / np.bincount(pairs) / 2)[pairs]
    at_tails = sum_by(material.tails, halves, material.size)
    return at_tails + sum_by(material.heads, halves, material.size)


def variances_by_site(films: PlausibleFilms, sums: Contributions, draws: int) -> dict[str, Floats]:
    """By kind of error."""
    scatter = np.maximum(sums.squared_shifts - sums.shifts**2 / draws, 0.0) / (draws - 1)
    # Sites of one species and one error scatter nearly alike, and their mean is far less noisy.
    alike = np.column_stack((species_labels(films.material).labels, films.energy_errors))
    groups = group_numbers(alike)
    scatter = (np.bincount(groups, scatter) / np.bincount(groups))[groups]
    coupling = _to_ends(films.material, films.pairs, sums.coupling)
    if films.estimates is not None:
        coupling += _to_ends(films.material, films.estimates.dimers.of_arcs, sums.estimate)
    return {
        "energy": scatter * sums.energy_weights / draws,
        "coupling": coupling / draws,
        "reorganization": sums.reorganization / draws,
    }


def variances_by_pair(
    films: PlausibleFilms, sums: Contributions, draws: int
) -> tuple[Ints, Floats]:
    """One arc of each pair that is worth computing, and its variance; the largest first.

    Those are the estimated pairs or, in a film that has none, the pairs that have an error.
    """
    if films.estimates is None:
        arcs = first_members(films.pairs)
        variances = sums.coupling
        is_open = np.full(len(arcs), bool(films.errors.coupling))
    else:
        arcs = films.estimates.dimers.arcs
        variances = sums.estimate
        is_open = ~films.estimates.dimers.is_known
    order = np.argsort(-variances[is_open], kind="stable")
    return arcs[is_open][order], variances[is_open][order] / draws
