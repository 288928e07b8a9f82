"""The statistics of a film's box, and the signs that they do not stand for its material."""

import dataclasses
import functools
import math
from collections.abc import Callable, Sequence
from typing import NamedTuple

import numpy as np

from nxgrw._base.argument_types import RateLaw
from nxgrw._base.arrays import Floats, Mask
from nxgrw._base.errors import AccuracyError, InputError
from nxgrw._bulk.anisotropy import LEAST_WIDTH
from nxgrw._bulk.counting import AddedGuests, BoxRecipe, IdealCount
from nxgrw._bulk.interval import FEW_SITES
from nxgrw._bulk.request import PURPOSE, Request
from nxgrw._physics.couplings.marks import estimates_in_words
from nxgrw._physics.energies.correlation import (
    WEAK_CORRELATION,
    correlation_length,
    correlogram,
    neighbour_correlation,
)
from nxgrw._physics.energies.density_of_states import (
    LEAST_SAMPLE,
    DensityOfStates,
    fit_density_of_states,
    stated_widths,
)
from nxgrw._physics.energies.energy_fit import EnergyFit
from nxgrw._physics.energies.energy_model import EnergyModel
from nxgrw._physics.energies.guests import Guests, host_species
from nxgrw._physics.geometry.extent import extent_of
from nxgrw._physics.material import Material
from nxgrw._physics.rates.computing import with_verified_law
from nxgrw._transport.box.bulk import Bulk, Components

# The signs that a box's energies or species do not support an estimate for the material.

# In standard errors. Gaussian energies pass this all but once in some thousands.
_BEYOND_DOUBT = 4.0
# Correlation C divides the sites that count for the skewness by Σ_j C_ij³. That is about 1 plus
# this times the cube of the correlation between neighbours, for the paper's correlated lattice.
_CORRELATED_NEIGHBOURS = 40
# The kurtosis of n Gaussian numbers has a long upper tail, which adds about this over √n standard
# errors to the threshold.
_KURTOSIS_SKEW = 40
# The width of fewer sites is uncertain by a factor of 3 or more.
_LEAST_FOR_A_WIDTH = 5
# A species matters if it holds more than this share of the carriers.
_NOTABLE_SHARE = 0.01
# In standard errors: a width that is this far from the stated one contradicts it.
_CONTRADICTS = 5


class SampleFindings(NamedTuple):
    caveats: Sequence[str]
    correlation_length: float
    #: Whether the low tail is heavier than a Gaussian's.
    heavy_tail: bool
    #: How often the box repeats its energies.
    copies: int


def examine(
    part: Material, true_states: DensityOfStates, estimated: Mask, dilute: bool, dipolar: bool
) -> SampleFindings:
    states = true_states.as_given()
    caveats: list[str] = []
    if not states.widths.any():
        return SampleFindings(caveats, correlation_length=0.0, heavy_tail=False, copies=1)

    # The size of the sample.
    copies = states.copies
    if copies > 1:
        caveats.append(
            f"the box repeats its energies {copies} times, so it is no better a sample than one "
            "copy; use that, or grow"
        )
    caveats.extend(too_few_sites(part.size // copies, "state true_sigma=0 if this is a crystal"))

    # Its width beside the correlation.
    neighbours = neighbour_correlation(part, states)
    length = 0.0
    if neighbours > WEAK_CORRELATION:
        extent = extent_of(part.cell, part.located("a correlation"))
        length = correlation_length(correlogram(part, extent, states))
        width = part.cell.widths()[part.cell.periodic & ~extent.flat].min(initial=math.inf)
        if width < LEAST_WIDTH * length and not dipolar:
            caveats.append(
                f"the box is {width:.3g} nm wide, near the correlation length of its energies "
                f"({length:.2g} nm), and understates both; use one over "
                f"{LEAST_WIDTH} times as wide as that or, for a polar film, "
                'correlated="dipolar" (--dipolar)'
            )

    # The distribution of each species' energies.
    heavy_tail = False
    redundancy = copies * (1 + _CORRELATED_NEIGHBOURS * max(neighbours, 0) ** 3)
    for species in np.flatnonzero((states.widths > 0) & (states.counts >= LEAST_SAMPLE)):
        can_test_width = not estimated[species] and not length
        problem = _distribution_problem(
            true_states.scores(species), states.widths[species], redundancy, dilute, can_test_width
        )
        if problem is not None:
            whose = f" of {states.name_of(species)}" if len(states.names) > 1 else ""
            caveats.append(f"the energies{whose} {problem.words}")
            heavy_tail = heavy_tail or problem.heavy_tail
    return SampleFindings(caveats, length, heavy_tail, copies)


class _Problem(NamedTuple):
    #: They follow "the energies".
    words: str
    heavy_tail: bool = False


def _distribution_problem(
    scores: Floats, width: float, redundancy: float, dilute: bool, can_test_width: bool
) -> _Problem | None:
    """The way in which one species' energies contradict the assumed Gaussian, if they do.

    `redundancy` is how many sites count as one independent sample.
    """
    independent = len(scores) / redundancy
    spread = scores.std()
    if spread == 0:
        return _Problem("have no spread, which contradicts the sigma given")
    departure = _departure_from_gaussian((scores - scores.mean()) / spread, independent, dilute)
    if departure is not None:
        return departure
    if can_test_width and _contradicts(spread, independent):
        return _Problem(
            f"spread by {spread * width:.3g} eV, which contradicts true_sigma={width:g}"
        )
    return None


def _contradicts(spread: float, sites: float) -> bool:
    """Whether a `spread`, in units of the stated width, contradicts that width.

    The standard error of its logarithm is 1/√(2n).
    """
    return abs(math.log(spread)) > _CONTRADICTS / math.sqrt(2 * sites)


def _departure_from_gaussian(scores: Floats, sites: float, dilute: bool) -> _Problem | None:
    """The problem with `scores` whose skewness or kurtosis is not a Gaussian's, if they have one.

    Of n Gaussian numbers, the skewness has the variance 6/n, and the excess kurtosis 24/n.
    """
    skew = np.mean(scores**3)
    kurtosis = np.mean(scores**4) - 3
    lopsided = abs(skew) > _BEYOND_DOUBT * math.sqrt(6 / sites)
    peaked = kurtosis > (_BEYOND_DOUBT + _KURTOSIS_SKEW / math.sqrt(sites)) * math.sqrt(24 / sites)
    flat = kurtosis < -_BEYOND_DOUBT * math.sqrt(24 / sites)
    if not (lopsided or peaked or flat):
        return None
    heavy = bool(skew < 0 if lopsided else peaked)
    advice = "label each kind of site with its species, or use steady_state with a density"
    if heavy and dilute:
        advice = f"an exponential tail has no dilute limit, so give a density; {advice}"
    words = (
        f"are not Gaussian (skewness {skew:.2g}, excess kurtosis {kurtosis:.2g}), which "
        f"contradicts the assumed tail: {advice}"
    )
    return _Problem(words, heavy)


def few_sites(states: DensityOfStates, estimated: Mask, carriers: Floats) -> list[str]:
    """A caveat for each species that holds carriers on too few sites to tell its width."""
    scarce = (states.counts < min(_LEAST_FOR_A_WIDTH, states.counts.max())) & (states.widths > 0)
    is_notable = carriers > _NOTABLE_SHARE * carriers.sum()
    caveats = []
    for species in np.flatnonzero(scarce & estimated & is_notable):
        count = states.counts[species]
        sites = "1 site" if count == 1 else f"{count} sites"
        caveats.append(
            f"{states.name_of(species)} holds {carriers[species] / carriers.sum():.0%} of the "
            f"carriers, but its {sites} cannot tell the width of its energies; state that with "
            "true_sigma= (--true-sigma), or use a box with more of them"
        )
    return caveats


def too_few_sites(sites: int, if_ordered: str) -> list[str]:
    if sites >= FEW_SITES:
        return []
    these = "1 site is" if sites == 1 else f"{sites} sites are"
    return [
        f"{these} too few to stand for a disordered material; use a thousand or more, or "
        f"{if_ordered}"
    ]


def estimated_couplings(part: Material) -> list[str]:
    estimates = estimates_in_words(part)
    if estimates is None:
        return []
    return [
        f"{estimates}, and the interval is for one draw of them; the seeds of a sweep (nxgrw sweep "
        "--seed 1..20) show how far other draws differ"
    ]


# A periodic box, taken as a sample of an infinite material: the estimator's first stage.
#
# What the user states of the material enters here, in the place of what would be fitted.

FEW_ENERGIES = f"the box has under {LEAST_SAMPLE} energies of its own"
STATE_THE_WIDTH = "state the width as true_sigma= (--true-sigma), with 0 for a crystal"


@dataclasses.dataclass(frozen=True, eq=False)
class FilmStatistics:
    """The statistics of one box's energies, taken as a sample of the infinite material.

    The ideal `count` and its Fermi `level` are in kT.

    That level gives `filling` carriers per site: the `density` or, for 0, a negligible one. A
    flight meets the traps that a density of `rarest_traps` would fill, so it takes that.
    """

    bulk: Bulk
    density: float
    #: For a flight: the share of the sites that its deepest traps are. Else 0.
    rarest_traps: float
    is_dipolar: bool
    #: By site of the bulk's part: the variance that errors add to its energy.
    excess: Floats | None
    #: The box's energies, with the material's widths.
    states: DensityOfStates
    #: By species, whether the width is the box's and not the user's.
    estimated: Mask
    #: From the box's eV to kT.
    per_ev: float
    #: Of the film's own species. The `level` is that with the `guests` among them.
    count: IdealCount
    guests: AddedGuests | None
    filling: float
    level: float
    findings: SampleFindings
    #: Fits the correlation once, when it is first needed. At rest it seldom is, and takes long.
    fitted: Callable[[], EnergyFit]

    @property
    def energies(self) -> Floats:
        """The box's own site energies, in kT."""
        return self.per_ev * np.asarray(self.bulk.part.energies)

    @property
    def blended(self) -> IdealCount:
        return self.count.with_guests(self.guests)

    @property
    def carriers(self) -> Floats:
        """The carriers that each of the film's species holds."""
        return self.count.by_species(self.level)

    @property
    def model(self) -> EnergyModel:
        return self.fitted().model._replace(widths=self.states.widths)

    @property
    def origin(self) -> float:
        """The commonest species' mean energy, from which those of new boxes are measured."""
        return float(self.count.means[self.count.sites.argmax()])

    def statistics(self, is_mixture: bool = False) -> BoxRecipe:
        count = self.count._replace(means=self.count.means - self.origin)
        is_flight = bool(self.rarest_traps)
        return BoxRecipe(
            count, self.model, self.density, self.filling, is_mixture, is_flight, self.guests
        )

    @property
    def is_disordered(self) -> bool:
        return bool(self.blended.widths.any())

    @property
    def may_be_a_crystal(self) -> bool:
        """Whether a width was fitted to so few energies that they may be those of a unit cell."""
        has_fitted_width = (self.estimated & (self.states.widths > 0)).any()
        return bool(has_fitted_width) and self.bulk.part.size < LEAST_SAMPLE * self.findings.copies

    @property
    def growth(self) -> float:
        """How many times a grown film outnumbers its seed, whose errors it keeps; else 0."""
        part = self.bulk.part
        return float(part.size / part.extras.get("grown_from", math.inf))


def statistics_of(
    bulk: Bulk, density: float, request: Request, rarest_traps: float = 0.0
) -> FilmStatistics:
    part = bulk.part
    variances = request.errors.excess_variances(bulk.material)[bulk.kept]
    excess = variances if variances.any() else None
    states = fit_density_of_states(part, PURPOSE, request.sigma, excess)
    if not bulk.thermal_energy:
        raise InputError(f"{PURPOSE} needs the temperature; call set_rates")
    estimated = np.ones(len(states.names), bool)
    estimated[list(stated_widths(states.names, request.sigma))] = False
    findings = examine(part, states, estimated, not density, request.is_dipolar)

    @functools.cache
    def fitted() -> EnergyFit:
        return EnergyFit(part, PURPOSE, request.sigma, request.is_dipolar, excess)

    # A correlation hides some of the variance in the box's mean, and a 1/r tail much of it. At
    # rest the first is left, since it is under σ's error and nothing else needs the fit.
    is_redrawn = bulk.direction is not None or excess is not None or request.guests is not None
    needs_fit = request.is_dipolar or (is_redrawn and states.widths.any())
    widths = (fitted().model if needs_fit else states).widths.copy()
    # One site tells no width, and that of the commonest species is a better guess than none.
    widths[(states.counts == 1) & estimated] = widths[states.counts.argmax()]
    states = dataclasses.replace(states, widths=widths)

    per_ev = part.conditions.scale / bulk.thermal_energy
    count = IdealCount(states.counts, per_ev * states.means, per_ev * widths)
    guests = _in_thermal_units(request.guests, count, per_ev)
    blended = count.with_guests(guests)
    energies = per_ev * np.asarray(part.energies)
    filling = density or rarest_traps or _negligible_density(blended, energies)
    level = blended.fermi_level(filling)
    caveats = (
        *findings.caveats,
        *few_sites(states, estimated, count.by_species(level)),
        *estimated_couplings(part),
    )
    return FilmStatistics(
        bulk=bulk,
        density=density,
        rarest_traps=rarest_traps,
        is_dipolar=request.is_dipolar,
        excess=excess,
        states=states,
        estimated=estimated,
        per_ev=per_ev,
        count=count,
        guests=guests,
        filling=filling,
        level=level,
        findings=findings._replace(caveats=caveats),
        fitted=fitted,
    )


def _in_thermal_units(
    guests: Guests | None, count: IdealCount, per_ev: float
) -> AddedGuests | None:
    if guests is None:
        return None
    width = None if guests.width is None else per_ev * guests.width
    host = host_species(count.sites, count.means)
    return AddedGuests(guests.share, per_ev * guests.depth, width, host)


def _negligible_density(count: IdealCount, energies: Floats) -> float:
    """A density at which even the deepest states that matter are all but empty."""
    # One carrier sits at mean − σ², within a few σ; and e⁻³⁰ is nothing beside 1.
    deepest_ideal = (count.means - count.widths * (count.widths + 5)).min()
    level = min(energies.min(), deepest_ideal) - 30
    log_carriers = np.logaddexp.reduce(count.dilute_logs()) + level
    log_density = log_carriers - math.log(len(energies))
    if log_density < -600:
        raise AccuracyError("the dilute mobility is too small for a double; give a density")
    return math.exp(log_density)


def components_of(material: Material, law: RateLaw | None) -> Components:
    """The components of the film's box. A `law` that is given must be that of its rates."""
    material.located(PURPOSE)
    if not any(material.cell.periodic):
        raise InputError(f"{PURPOSE} needs a periodic material with its cell; use it before slab")
    if law is not None:
        with_verified_law(material, law, "an estimate with it would be of another material")
    components = Components(material, PURPOSE)
    if len(components) > 1:
        for bulk in components:
            _require_a_sample(bulk.part, len(components))
    return components


def _require_a_sample(part: Material, components: int) -> None:
    """Refuse a component that is too small to tell its own disorder."""
    states = fit_density_of_states(part, PURPOSE)
    if states.widths.any() and LEAST_SAMPLE * states.copies <= part.size < FEW_SITES:
        raise InputError(
            f"the film falls into {components:,} components that no coupling joins, and that of "
            f"site {part.ids[0]!r} has too few sites ({part.size}) to stand for a disordered "
            "material. Give the couplings between them, however weak, since those decide how far "
            "a carrier runs in each; for this box as it is, use steady_state"
        )
