"""Fitting an `EnergyModel` to a film. Equations are those of docs/theory.md.

The weights of the correlation's terms are a non-negative least-squares fit to the measured
correlogram, corrected for the box's mean as in Eq. (9).

J.-P. Chilès and P. Delfiner, "Geostatistics: Modeling Spatial Uncertainty", 2nd ed., Wiley (2012),
chapter 2, on fitting nested models of a covariance.
"""

import itertools
import math
from functools import cached_property
from typing import NamedTuple

import numpy as np
import scipy

from nxgrw._base.argument_types import Widths
from nxgrw._base.arrays import Floats
from nxgrw._base.errors import InputError
from nxgrw._physics.energies.correlation import (
    Correlogram,
    PairBins,
    neighbour_correlation,
    strong_pairs,
)
from nxgrw._physics.energies.density_of_states import (
    LEAST_SAMPLE,
    NO_TRAPS,
    DensityOfStates,
    Traps,
    fit_density_of_states,
    require_spread,
    stated_widths,
)
from nxgrw._physics.energies.energy_model import EnergyModel, Term, shapes_of
from nxgrw._physics.energies.traps import traps_in
from nxgrw._physics.geometry.extent import Extent, extent_of
from nxgrw._physics.material import Material

# In mean distances between sites: the step of the grid on which fields are drawn.
_GRID = 0.4
# In the same unit: the shortest Gaussian that it resolves. Each further one is wider by the ratio.
_SHORTEST = 0.55
_WIDTH_RATIO = 1.35
# In the same unit: the width and wave numbers of the terms that oscillate. A moving average, such
# as the paper's, needs them, since its correlation is flatter between neighbours than a Gaussian.
_OSCILLATION_WIDTH = 1.0
_WAVE_NUMBERS = np.array([3.5, 4.5, 5.5])
# Far pairs are many, but err together. This floor on a bin's noise keeps them from outweighing
# the near ones.
_LEAST_NOISE = 0.005
# A fall in χ² that noise alone hardly gives: four standard deviations.
_SIGNIFICANT = 16.0
# From here on, no correlation between neighbours is evidence enough of none at all.
_LARGE_FILM = 5_000
# In mean distances: the cores that a 1/r tail may have. The first is the narrowest with which
# point dipoles' tail, 0.76/r, stays within the whole variance.
_TAIL_CORES = np.geomspace(0.6, 2.0, 50)
# In the same unit: how far out the tail is fitted.
_TAIL_RANGE = 3.2
# The scatter of such a box's variogram γ is about this times γ², at a thousand sites. It comes from
# the few long waves, so further pairs add little however many they are.
_VARIOGRAM_NOISE = 0.2
# In the film's resolution: how far the neighbours go that a carrier hops to.
_NEIGHBOURS = 1.5
# Between those. The bias of a weaker correlation is far under the error of its fit.
_STRONG_CORRELATION = 0.25
# In standard errors: a box's variance is this far from the material's at most, by chance.
_BY_CHANCE = 2.5
# A correlation that is off by this changes the variance of a hop's cost by a fifth or more.
_NOTABLE_MISFIT = 0.2


def check_dipolar(correlated: str | None) -> bool:
    """Whether the user states that the correlation goes on as 1/r."""
    if correlated is not None and not (isinstance(correlated, str) and correlated == "dipolar"):
        raise InputError(
            f'correlated must be None or "dipolar", not {correlated!r}: a shorter correlation is '
            "found in the film itself"
        )
    return correlated is not None


def fit_energies(
    material: Material, purpose: str, dipolar: bool = False, seeks_traps: bool = True
) -> EnergyModel:
    traps = traps_in(material, purpose) if seeks_traps else NO_TRAPS
    return EnergyFit(material, purpose, dipolar=dipolar, traps=traps).model


def unfitted_correlation(material: Material, model: EnergyModel) -> str | None:
    """In words, if the model misses how the most strongly coupled sites correlate."""
    if model.has_tail:
        return None
    found = strong_pairs(material, model.states)
    if found is None:
        return None
    (of_true_energies,) = model.correlation(np.array([found.distance]))
    fitted = float(of_true_energies) / _variance_inflation(model.states)
    if abs(found.correlation - fitted) < max(_NOTABLE_MISFIT, found.noise):
        return None
    return (
        f"the energies of the most strongly coupled sites correlate by {found.correlation:.2f}, "
        f"but new ones are drawn with {fitted:.2f}, since the fitted correlation is positive and "
        "the same in all directions"
    )


class EnergyFit:
    """The `model` of a material's energies, and that of any other energies on the same sites.

    With the `excess` variance that errors have added to each site, it is that of the true energies.
    Errors are independent, so they add to no product of two sites' residuals.
    """

    def __init__(
        self,
        material: Material,
        purpose: str,
        sigma: Widths | None = None,
        dipolar: bool = False,
        excess: Floats | None = None,
        traps: Traps = NO_TRAPS,
    ) -> None:
        self.material = material
        self._dipolar = dipolar
        self._excess = excess
        self._traps = traps
        if excess is not None:
            require_spread(material, purpose, excess, traps)
        states = fit_density_of_states(material, purpose, excess=excess, traps=traps)
        #: By species, the widths that the user knows.
        self.stated = stated_widths(states.names, sigma)
        self._bins: PairBins | None = None
        if self._may_correlate(states):
            if dipolar and self.extent.dimensions < 3:
                raise InputError(
                    "the correlation of dipoles falls as 1/r only in a bulk film, and this is a "
                    'chain or a monolayer; leave out correlated="dipolar" (--dipolar)'
                )
            self._bins = PairBins(material, self.extent, states.disordered)
        elif dipolar and states.widths.any():
            raise InputError(
                f"{purpose} needs a periodic film of {LEAST_SAMPLE} or more sites to fit a dipolar "
                "correlation to"
            )
        self._candidates: tuple[list[Term], Floats] | None = None
        self.model = self._fit(states, is_refit=False)

    @cached_property
    def extent(self) -> Extent:
        return extent_of(self.material.cell, self.material.located("a correlation"))

    def _may_correlate(self, states: DensityOfStates) -> bool:
        material = self.material
        count = states.disordered.sum()
        if count < LEAST_SAMPLE or not any(material.cell.periodic) or material.positions is None:
            return False
        if not self.extent.dimensions:
            return False
        if count > _LARGE_FILM and len(material.tails) and not self._dipolar:
            return neighbour_correlation(material, states) != 0
        return True

    def refit(self, energies: Floats) -> EnergyModel:
        film = self.material.replace(energies=energies)
        states = fit_density_of_states(film, "", excess=self._excess, traps=self._traps)
        return self._fit(states, is_refit=True)

    def _fit(self, states: DensityOfStates, is_refit: bool) -> EnergyModel:
        model = EnergyModel(states, states.widths, [], 1.0, None, self._traps)
        if self._bins is not None:
            measured = self._bins.correlogram(states)
            if self._dipolar:
                spacing = self.extent.spacing
                variance, terms = self._fit_tail(states, measured, spacing)
            else:
                spacing = self.extent.resolution
                variance, terms = self._fit_short_range(states, measured, spacing)
            widths = states.widths * math.sqrt(variance)
            model = EnergyModel(states, widths, terms, _GRID * spacing, measured, self._traps)
        widths = model.widths.copy()
        widths[list(self.stated)] = list(self.stated.values())
        if model.terms and not self._dipolar:
            # Refits give the interval, which must hold wherever the box's surplus variance lies.
            model = self._matched_to_neighbours(model, model.widths if is_refit else widths)
        return model._replace(widths=widths)

    def _matched_to_neighbours(self, model: EnergyModel, true_widths: Floats) -> EnergyModel:
        """The model, scaled so that drawn neighbours differ as the film's do.

        That difference sets the cost of a hop. The fit weighs it no more than any other, and since
        its weights cannot be negative, noise makes neighbours too alike on average.
        """
        assert self._bins is not None
        assert model.measured is not None
        _, correlations, pairs = model.measured
        near = self._bins.within(_NEIGHBOURS * self.extent.resolution)
        species = int(
            np.where(model.states.is_trap, 0, model.states.counts * (model.widths > 0)).argmax()
        )
        # Half their mean square difference, over the material's variance.
        variogram = 1 - np.average(correlations[near], weights=pairs[near])
        variogram *= (model.states.widths[species] / model.widths[species]) ** 2

        # What the box's variance has by chance beyond a stated one is mostly in its long waves.
        if true_widths[species]:
            alike = self._sites_that_err_alike(model.terms)
            by_chance = _BY_CHANCE * math.sqrt(2 * alike / model.states.counts[species])
            surplus = 2 * math.log(model.widths[species] / true_widths[species])
            variogram *= math.exp(np.clip(surplus, -by_chance, by_chance) * (1 - 1 / alike))

        on_the_grid, chances = self._neighbours_on_the_grid
        drawn = model._replace(grid=0.0).correlation(on_the_grid) @ chances
        if not drawn > _STRONG_CORRELATION:
            return model
        factor = np.clip((1 - variogram) / drawn, 0.5, 1 / (1 - model.own_share))
        return model.with_correlation_scaled(float(factor))

    def _sites_that_err_alike(self, terms: list[Term]) -> float:
        """Σ_j C_ij², by which a correlation divides the sites that count for a variance."""
        gaussians = [term for term in terms if not term.wave_number]
        total = 0.0
        for first, second in itertools.product(gaussians, repeat=2):
            length = first.length * second.length / math.hypot(first.length, second.length)
            sites = self.material.size * self.extent.share_within(math.sqrt(2 * math.pi) * length)
            total += first.weight * second.weight * max(sites - 1, 0.0)
        return 1 + total

    @cached_property
    def _neighbours_on_the_grid(self) -> tuple[Floats, Floats]:
        """The distances between the grid cells of two neighbours, and how often each comes.

        A lattice's neighbours lie in one row of the grid, which blurs them less than others.
        """
        assert self._bins is not None
        grid = _GRID * self.extent.resolution
        first, second = self._bins.nearest(_NEIGHBOURS * self.extent.resolution)
        positions = self.material.located("a correlation")
        vectors = self.material.cell.nearest_image(positions[second] - positions[first])
        whole, fractions = np.divmod(np.abs(vectors) / grid, 1)
        # Along each axis the grid's random offset rounds the distance up or down.
        ups = np.array(list(itertools.product((0, 1), repeat=3)))[:, None]
        squares = ((whole + ups) ** 2).sum(axis=2).astype(np.int64)
        chances = np.where(ups, fractions, 1 - fractions).prod(axis=2)
        totals = np.bincount(squares.ravel(), chances.ravel())
        return grid * np.sqrt(np.arange(len(totals))), totals / totals.sum()

    def _fit_short_range(
        self, states: DensityOfStates, measured: Correlogram, spacing: float
    ) -> tuple[float, list[Term]]:
        """The material's variance over the box's, and the terms: Eq. (9)."""
        if self._candidates is None:
            terms = _candidate_terms(measured, spacing, self.extent.dimensions)
            self._candidates = terms, shapes_of(terms, measured.distances, _GRID * spacing)
        terms, shapes = self._candidates
        gaussians = sum(not term.wave_number for term in terms)

        # Subtracting the box's mean took the variance of that mean off every correlation.
        in_the_mean = np.zeros(len(terms))
        for column, term in enumerate(terms[:gaussians]):
            in_the_mean[column] = self.extent.share_within(math.sqrt(2 * math.pi) * term.length)
        # Errors make the residuals, and so the noise of their products, larger than 1.
        inflation = _variance_inflation(states)
        inverse_noise = _inverse_noise(measured) / inflation
        design = (shapes - in_the_mean) * inverse_noise[:, None]
        target = (measured.correlations + inflation / states.disordered.sum()) * inverse_noise

        # The Gaussians, and then the oscillations, are kept only if the data demand them.
        weights = np.zeros(len(terms))
        misfit = target @ target
        nested_models = [gaussians, len(terms)] if gaussians else []
        for columns in nested_models:
            fitted = _bounded_fit(design[:, :columns], target, 1 - in_the_mean[:columns])
            new_misfit = np.sum((design[:, :columns] @ fitted - target) ** 2)
            if new_misfit < misfit - _SIGNIFICANT:
                weights[:columns] = fitted
                misfit = new_misfit

        variance = 1 + float(weights @ in_the_mean)
        shares = weights / max(variance, weights.sum())
        weighted = (term._replace(weight=share) for term, share in zip(terms, shares, strict=True))
        return variance, [term for term in weighted if term.weight > 0]

    def _fit_tail(
        self, states: DensityOfStates, measured: Correlogram, spacing: float
    ) -> tuple[float, list[Term]]:
        """The same for one term that falls as 1/r: Eq. (10).

        The box lacks much of this variance. So the fit is to the variogram, half the mean square
        difference between two sites, which long waves hardly change.
        """
        near = measured.distances <= _TAIL_RANGE * spacing
        distances = measured.distances[near]
        variogram = 1 - measured.correlations[near]
        # The noise grows with the variogram, whose running maximum is not low by chance.
        smooth = np.maximum.accumulate(np.maximum(variogram, _LEAST_NOISE))
        relative_noise = np.hypot(2 / measured.pairs[near] ** 0.5, _VARIOGRAM_NOISE * smooth)
        precision = 1 / (smooth * relative_noise)
        target = variogram * precision
        # The last term of Eq. (10).
        from_images = 2 * math.pi * distances**2 / (3 * self.material.size * spacing**3)
        commonest = int(np.where(states.widths > 0, states.counts, 0).argmax())
        stated_variance = (self.stated.get(commonest, 0.0) / states.widths[commonest]) ** 2

        # For a given core the fit is linear, so each core is tried.
        fits = []
        for number, core in enumerate((_TAIL_CORES * spacing).tolist()):
            term = Term(1.0, core, tail=True)
            rise = 1 - term.shape(distances, _GRID * spacing) - term.tail_length * from_images
            design = np.column_stack((rise, np.ones(len(rise)))) * precision[:, None]
            # A wider core is only for a tail too strong for the narrowest, with no own part.
            variances = _tail_and_own(design, target, stated_variance, has_own_part=number == 0)
            misfit = float(np.sum((design @ variances - target) ** 2))
            fits.append(_TailFit(misfit, core, *variances))

        best = min(fits)
        variance = best.tail_variance + best.own_variance
        if not best.tail_variance:
            return variance, []
        return variance, [Term(best.tail_variance / variance, best.core, tail=True)]


class _TailFit(NamedTuple):
    misfit: float
    core: float
    #: In units of the box's variance.
    tail_variance: float
    own_variance: float


def _tail_and_own(design: Floats, target: Floats, total: float, has_own_part: bool) -> Floats:
    """The least-squares variances of the tail and of a site's own part: `design`'s two columns.

    They sum to `total`, unless that is 0.
    """
    variances = np.zeros(2)
    if not total:
        unknowns = 2 if has_own_part else 1
        variances[:unknowns], _ = scipy.optimize.nnls(design[:, :unknowns], target)
        return variances
    tail = total
    if has_own_part:
        of_tail, of_own = design.T
        difference = of_own - of_tail
        residual_without_tail = total * of_own - target
        tail = np.clip(difference @ residual_without_tail / (difference @ difference), 0, total)
    return np.array([tail, total - tail])


def _variance_inflation(states: DensityOfStates) -> float:
    """The variance of the given energies over that of the true ones."""
    has_width = (states.widths > 0) & ~states.is_trap
    ratios = 1 + states.excess[has_width] / states.widths[has_width] ** 2
    return max(float(np.average(ratios, weights=states.counts[has_width])), _LEAST_NOISE)


def _inverse_noise(measured: Correlogram) -> Floats:
    """Every pair is listed from both ends, so a bin's mean has the variance 2/pairs."""
    return (2 / measured.pairs + _LEAST_NOISE**2) ** -0.5


def _candidate_terms(measured: Correlogram, spacing: float, dimensions: int) -> list[Term]:
    lengths = _SHORTEST * spacing * _WIDTH_RATIO ** np.arange(12.0)
    # A box cannot tell a correlation as long as itself from a shift of its mean.
    lengths = lengths[lengths <= measured.distances.max(initial=0) / 2]
    # The spectrum of an oscillation is that of three dimensions.
    numbers = (_WAVE_NUMBERS / spacing).tolist() if dimensions == 3 else []
    oscillations = [Term(1.0, _OSCILLATION_WIDTH * spacing, number) for number in numbers]
    return [*(Term(1.0, length) for length in lengths.tolist()), *oscillations]


def _bounded_fit(design: Floats, target: Floats, variances: Floats) -> Floats:
    """The least-squares weights ≥ 0 for which weights·variances is at most 1.

    One more unknown takes up the rest, and a heavily weighted row makes the sum 1.
    """
    penalty = 100 * np.abs(design).max()
    whole = np.vstack((np.pad(design, ((0, 0), (0, 1))), penalty * np.append(variances, 1)))
    weights, _ = scipy.optimize.nnls(whole, np.append(target, penalty), maxiter=1000)
    return weights[:-1]
