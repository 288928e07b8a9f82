"""Solving many draws of the true film, for the spread of a result."""

import math
from collections.abc import Callable, Iterator
from itertools import repeat
from typing import TYPE_CHECKING, Any

import numpy as np

from nxgrw._base import checks
from nxgrw._base.argument_types import RateLaw, Seed
from nxgrw._base.arrays import Floats, Ints
from nxgrw._base.errors import AccuracyError, InputError, collecting_warnings, warn
from nxgrw._base.progress import Progress, show_progress
from nxgrw._base.threads import in_batches, single_threaded
from nxgrw._physics.couplings.near_pairs import with_pairs_beyond
from nxgrw._physics.data_errors.films import PlausibleFilms
from nxgrw._physics.data_errors.stated import DataErrors
from nxgrw._physics.energies.disorder import generator
from nxgrw._physics.material import Material
from nxgrw._physics.rates.computing import with_changes, with_verified_law
from nxgrw._transport.results import with_caveats
from nxgrw._transport.uncertainty.interval import interval_of_draws
from nxgrw._transport.uncertainty.measures import FlightMeasure, Measured, measure_box
from nxgrw._transport.uncertainty.result import DataUncertainty
from nxgrw._transport.uncertainty.shares import (
    Contributions,
    contributions_of,
    variances_by_pair,
    variances_by_site,
)

if TYPE_CHECKING:
    import pandas as pd

#: The default. It puts five draws beyond each end of a 95 % interval.
SAMPLES = 200
# With more states, one solve keeps all cores busy by itself, and two at once might not fit.
_MOST_STATES_SIDE_BY_SIDE = 200_000
# Their range widens the interval. Their median is not moved by one pair that bridges a trap.
_DRAWS_WITH_LONGER_PAIRS = 3
# Over the film's own. Each about doubles the pairs, and is tried until one changes the result by
# less than the factor below.
_LONGER_CUTOFFS = (1.3, 1.7, 2.2)
_CONVERGED = 1.1
# About the width of the interval that a few hundred ranked dimers give.
_NOTABLE_FACTOR = 1.15


@with_caveats
def data_uncertainty(
    material: Material,
    errors: DataErrors,
    measure: str = "tof",
    carriers: int = 1,
    samples: int = SAMPLES,
    seed: Seed = 0,
    law: RateLaw | None = None,
) -> DataUncertainty:
    carriers = checks.parameter("carriers", carriers)
    samples = checks.large_count("samples", samples, least=2)
    solve = _measure(measure, carriers)
    root_seed = int(generator(seed).integers(2**62))
    material = with_verified_law(material, law, "errors in the data cannot change them")
    films = PlausibleFilms(material, errors)
    as_given = solve(material)

    def solve_draw(number: int) -> tuple[float, Contributions]:
        # What there is to warn of has been said for the film as given.
        with collecting_warnings(), show_progress(enabled=False):
            film = with_changes(films.draw(np.random.default_rng((root_seed, number))))
            try:
                measured = solve(film)
            except (AccuracyError, InputError) as error:
                # Leaving it out would bias the interval.
                raise type(error)(f"a draw of the true film has no result: {error}") from error
            return measured.value, contributions_of(films, film, measured)

    is_small = math.comb(material.size, carriers) <= _MOST_STATES_SIDE_BY_SIDE
    values = []
    sums = Contributions(*np.zeros((len(Contributions._fields), 1)))
    for value, contributions in _each_draw(solve_draw, samples, is_small):
        values.append(value)
        sums = sums.plus(contributions)

    low, high = interval_of_draws(np.array(values))
    if films.estimates is not None:
        factors = _effects_of_longer_pairs(films, _measure(measure, 1), root_seed)
        low *= float(factors.min(initial=1.0))
        high *= float(factors.max(initial=1.0))

    variances = variances_by_site(films, sums, samples)
    by_site = np.sum(list(variances.values()), axis=0)
    total = float(by_site.sum()) or 1.0
    arcs, by_pair = variances_by_pair(films, sums, samples)
    dimers = None if films.estimates is None else films.estimates.dimers
    return DataUncertainty(
        quantity=as_given.quantity,
        as_given=as_given.value,
        median=float(np.median(values)),
        interval=(low, high),
        samples=np.array(values),
        shares={kind: float(variance.sum()) / total for kind, variance in variances.items()},
        worth_recomputing=_ranked(material, by_site / total),
        pairs_worth_computing=_by_pair(material, arcs, by_pair / total),
        estimated_couplings=0 if dimers is None else int((~dimers.is_known).sum()),
        _ranked_arcs=arcs,
    )


def _effects_of_longer_pairs(
    films: PlausibleFilms, solve: Callable[[Material], Measured], root_seed: int
) -> Floats:
    """For a few draws, the factor by which pairs beyond the cutoff would move the result."""
    changes = np.ones(1)
    factor = 1.0
    with collecting_warnings(), show_progress(enabled=False):
        randoms = [np.random.default_rng((root_seed, k)) for k in range(_DRAWS_WITH_LONGER_PAIRS)]
        drawn = [films.draw(random) for random in randoms]
        values = [solve(with_changes(film)).value for film in drawn]
        for stretch in _LONGER_CUTOFFS:
            wider = list(map(with_pairs_beyond, drawn, repeat(stretch), randoms))
            if any(film is None for film in wider):
                break
            previous = factor
            changes = [solve(with_changes(film)).value for film in wider if film] / np.array(values)
            factor = float(np.median(changes))
            if max(factor / previous, previous / factor) < _CONVERGED:
                break
    either_way = max(factor, 1 / factor)
    if either_way > _NOTABLE_FACTOR:
        warn(
            "pairs beyond the cutoff count as 0, and would move the result by a factor of about "
            f"{either_way:.2g}, which widens the interval; use a longer cutoff (--cutoff)"
        )
    return changes


def _measure(measure: str, carriers: int) -> Callable[[Material], Measured]:
    if checks.one_of("measure", measure, ("tof", "steady")) == "tof":
        return FlightMeasure(carriers).measure
    if carriers > 1:
        raise InputError(
            'measure="steady" is for one carrier; for a density, sweep a Film that has the errors'
        )
    return measure_box


def _each_draw(solve: Callable[[int], Any], samples: int, is_small: bool) -> Iterator[Any]:
    def on_one_thread(number: int) -> Any:
        with single_threaded():
            return solve(number)

    with Progress("drawing true films", samples, "films") as progress:
        if is_small:
            yield from in_batches(on_one_thread, range(samples), progress)
            return
        for number in range(samples):
            yield solve(number)
            progress.advance()


def _ranked(material: Material, shares: Floats) -> "pd.Series":
    import pandas as pd

    nodes = pd.Index(list(material.ids), name="node", tupleize_cols=False)
    ranked = pd.Series(shares, nodes, name="share").sort_values(ascending=False, kind="stable")
    return ranked if shares.any() else ranked.head(0)


def _by_pair(material: Material, arcs: Ints, shares: Floats) -> "pd.Series":
    import pandas as pd

    # By their places, since nodes need not be sortable.
    nodes = pd.Index(list(material.ids), tupleize_cols=False)
    ends = [material.tails[arcs], material.heads[arcs]]
    return pd.Series(shares, pd.MultiIndex([nodes, nodes], ends, names=["i", "j"]), name="share")
