"""The statistics of a film's box, and the signs that they do not stand for its material."""

import dataclasses
import functools
import math
from collections.abc import Callable, Sequence
from typing import NamedTuple

import numpy as np

from nxgrw._base.argument_types import RateLaw, Widths
from nxgrw._base.arrays import Floats, Mask
from nxgrw._base.errors import AccuracyError, InputError
from nxgrw._bulk.anisotropy import LEAST_WIDTH
from nxgrw._bulk.counting import AddedGuests, BoxRecipe, IdealCount
from nxgrw._bulk.interval import FEW_SITES
from nxgrw._bulk.request import PURPOSE, Request
from nxgrw._bulk.trial_width import at_trial_width
from nxgrw._physics.energies.correlation import (
    WEAK_CORRELATION,
    correlation_length,
    correlogram,
    neighbour_correlation,
)
from nxgrw._physics.energies.density_of_states import (
    LEAST_SAMPLE,
    NO_TRAPS,
    DensityOfStates,
    Traps,
    fit_density_of_states,
    host_species,
    stated_widths,
)
from nxgrw._physics.energies.energy_fit import EnergyFit
from nxgrw._physics.energies.energy_model import EnergyModel
from nxgrw._physics.energies.guests import Guests
from nxgrw._physics.energies.traps import traps_in
from nxgrw._physics.geometry.extent import extent_of
from nxgrw._physics.material import Material
from nxgrw._physics.rates.computing import with_verified_law
from nxgrw._transport.box.bulk import Bulk, Components, bulk_on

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
# A box lacks the long waves of correlated energies, and may show only this share of their width.
_LEAST_IN_A_BOX = 0.7
# An exponential distribution has the skewness −2, and about −1.1 once its traps are taken out.
_EXPONENTIAL_SKEWNESS = -0.7
# In kT. From this width on, what such a tail holds has no variance; from 1 kT, no mean either.
_STEEP_TAIL = 0.5


class SampleFindings(NamedTuple):
    caveats: Sequence[str]
    correlation_length: float
    #: Whether the low tail is heavier than a Gaussian's.
    heavy_tail: bool
    #: How often the box repeats its energies.
    copies: int


def examine(
    part: Material,
    true_states: DensityOfStates,
    estimated: Mask,
    dilute_energies: Floats | None,
    dipolar: bool,
) -> SampleFindings:
    """What the box's energies show. The `dilute_energies`, in kT, are given for few carriers."""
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
    has_traps = np.bincount(states.hosts) > 1
    is_tested = (states.widths > 0) & (states.counts >= LEAST_SAMPLE) & ~states.is_trap
    for species in np.flatnonzero(is_tested):
        scores = true_states.scores(species)
        energies = f"the energies{states.whose(species)}"
        spread = float(scores.std())
        sites = len(scores) / copies
        shape = None
        if spread > 0:
            redundancy = 1 + _CORRELATED_NEIGHBOURS * max(neighbours, 0) ** 3
            shape = _unlike_a_gaussian((scores - scores.mean()) / spread, sites / redundancy)
        if shape is None:
            if not estimated[species]:
                stated = true_states.widths[species]
                _require_width(energies, spread, stated, sites, neighbours, dipolar)
            continue
        if dilute_energies is not None and shape.skewness < _EXPONENTIAL_SKEWNESS:
            _require_steep_tail(energies, dilute_energies[states.hosts[states.labels] == species])
        caveats.append(
            f"{energies}{', apart from the traps,' if has_traps[species] else ''} are not Gaussian "
            f"(skewness {shape.skewness:.2g}, excess kurtosis {shape.kurtosis:.2g}), but are "
            "counted as if they were; label each kind of site with its species, or compare with "
            "steady_state at a density"
        )
        # Where a species has traps, they are its tail.
        heavy_tail = heavy_tail or (shape.has_heavy_tail and not has_traps[species])
    return SampleFindings(caveats, length, heavy_tail, copies)


def _require_steep_tail(energies: str, values: Floats) -> None:
    """Refuse few carriers in an exponential tail of these `values` in kT, unless it is steep."""
    if values.std() >= _STEEP_TAIL:
        raise InputError(
            f"{energies} have an exponential tail, {values.std():.2g} kT wide, in which a lone "
            "carrier sinks below the sites of any box; give a density= (--density)"
        )


class _Shape(NamedTuple):
    skewness: float
    #: In excess of a Gaussian's.
    kurtosis: float
    #: Whether the low tail is heavier than a Gaussian's.
    has_heavy_tail: bool


def _unlike_a_gaussian(scores: Floats, sites: float) -> _Shape | None:
    """The shape of `scores` that count as so many independent `sites`, unless it is a Gaussian's.

    Of n Gaussian numbers, the skewness has the variance 6/n, and the excess kurtosis 24/n.
    """
    skew = float(np.mean(scores**3))
    kurtosis = float(np.mean(scores**4)) - 3
    lopsided = abs(skew) > _BEYOND_DOUBT * math.sqrt(6 / sites)
    peaked = kurtosis > (_BEYOND_DOUBT + _KURTOSIS_SKEW / math.sqrt(sites)) * math.sqrt(24 / sites)
    flat = kurtosis < -_BEYOND_DOUBT * math.sqrt(24 / sites)
    if not (lopsided or peaked or flat):
        return None
    return _Shape(skew, kurtosis, skew < 0 if lopsided else peaked)


def _require_width(
    energies: str, spread: float, stated: float, sites: float, neighbours: float, dipolar: bool
) -> None:
    """Refuse a `spread`, in units of the `stated` width, that contradicts that width.

    The standard error of its logarithm is 1/√(2n), for n independent sites.
    """
    independent = sites / (1 + _CORRELATED_NEIGHBOURS * max(neighbours, 0) ** 2)
    allowed = math.exp(_CONTRADICTS / math.sqrt(2 * independent))
    in_a_box = _LEAST_IN_A_BOX if dipolar or neighbours > WEAK_CORRELATION else 1.0
    if in_a_box / allowed <= spread <= allowed:
        return
    raise InputError(
        f"{energies} spread by {spread * stated:.3g} eV, which contradicts true_sigma={stated:g}. "
        "To give the film new energies of that width, use draw_energies (--sigma); if errors have "
        "changed the spread, state them as energy_error= (--energy-error)"
    )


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
    #: The widths that the user knows.
    stated: Widths | None
    seeks_traps: bool
    traps: Traps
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
    def rare(self) -> Mask:
        """The species that have a width and few sites, beside a commoner one. No traps are."""
        count = self.count
        are_few = count.sites < min(FEW_SITES, count.sites.max())
        return are_few & (count.widths > 0) & ~self.states.is_trap

    def without_traps(self) -> "FilmStatistics":
        """The statistics of the count alone, with a site of its host in the place of each trap."""
        hosts = ~self.states.is_trap
        sites = np.bincount(self.states.hosts[self.states.labels])
        count = IdealCount(sites, self.count.means[hosts], self.count.widths[hosts])
        blended = count.with_guests(self.guests)
        filling = self.density or self.rarest_traps or _negligible_density(blended, self.energies)
        level = blended.fermi_level(filling)
        return dataclasses.replace(self, count=count, filling=filling, level=level)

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
    traps = traps_in(part, PURPOSE, request.sigma, excess) if request.seeks_traps else NO_TRAPS
    if request.trial_sigma is not None:
        part, stated = at_trial_width(part, request, traps)
        bulk = bulk_on(bulk.material, bulk.kept, part, PURPOSE)
        request = request._replace(sigma=stated)
    states = fit_density_of_states(part, PURPOSE, request.sigma, excess, traps)
    if not bulk.thermal_energy:
        raise InputError(f"{PURPOSE} needs the temperature; call set_rates")
    estimated = ~states.is_trap
    estimated[list(stated_widths(states.names, request.sigma))] = False
    needs_dilute_limit = request.seeks_traps and not (density or rarest_traps)
    per_ev = part.conditions.scale / bulk.thermal_energy
    energies = per_ev * np.asarray(part.energies)
    dilute_energies = energies if needs_dilute_limit else None
    findings = examine(part, states, estimated, dilute_energies, request.is_dipolar)

    @functools.cache
    def fitted() -> EnergyFit:
        return EnergyFit(part, PURPOSE, request.sigma, request.is_dipolar, excess, traps)

    # A correlation hides some of the variance in the box's mean, and a 1/r tail much of it. At
    # rest the first is left, since it is under σ's error and nothing else needs the fit.
    is_redrawn = bulk.direction is not None or excess is not None or request.guests is not None
    needs_fit = request.is_dipolar or (is_redrawn and states.widths.any())
    widths = (fitted().model if needs_fit else states).widths.copy()
    # One site tells no width, and that of the commonest species is a better guess than none.
    widths[(states.counts == 1) & estimated] = widths[states.counts.argmax()]
    states = dataclasses.replace(states, widths=widths)

    count = IdealCount(states.counts, per_ev * states.means, per_ev * widths)
    guests = _in_thermal_units(request.guests, count, per_ev)
    blended = count.with_guests(guests)
    filling = density or rarest_traps or _negligible_density(blended, energies)
    level = blended.fermi_level(filling)
    caveats = (
        *findings.caveats,
        *few_sites(states, estimated, count.by_species(level)),
    )
    return FilmStatistics(
        bulk=bulk,
        density=density,
        rarest_traps=rarest_traps,
        is_dipolar=request.is_dipolar,
        excess=excess,
        stated=request.sigma,
        seeks_traps=request.seeks_traps,
        traps=traps,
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
