"""The true site energies, given computed ones that have an error: Eq. (32) of docs/theory.md.

Computed energies y are the true ones ε plus an error η, so they are too wide, and adding the error
again would widen them twice. With the covariances C of ε and S of η, the likeliest error is

    η̂(y) = S·(C + S)⁻¹·(y − ȳ),

which is Wiener's filter. It misses the true error by as much as it does on any other film of the
same statistics. So one such film ε* + η* is drawn, and its miss is added:

    ε = y − η̂(y) − [η* − η̂(ε* + η*)].

The true width is itself uncertain, the more so the larger the errors. So each draw first takes a
width from its distribution given y.

This is conditioning by kriging: J.-P. Chilès and P. Delfiner, "Geostatistics: Modeling Spatial
Uncertainty", 2nd ed., Wiley (2012), chapter 7. C is applied by Fourier transform and never stored.
"""

import numpy as np
import scipy

from nxgrw._base.arrays import Floats, sum_by
from nxgrw._base.errors import AccuracyError, DataWarning, InputError, warn
from nxgrw._physics.energies.density_of_states import LEAST_SAMPLE, DensityOfStates, least_variance
from nxgrw._physics.energies.energy_fit import EnergyFit, unfitted_correlation
from nxgrw._physics.energies.energy_model import EnergyModel
from nxgrw._physics.energies.random_field import RandomField
from nxgrw._physics.energies.traps import traps_in
from nxgrw._physics.energies.width_likelihood import WidthLikelihood
from nxgrw._physics.geometry.cell import Cell
from nxgrw._physics.material import Material

PURPOSE = "an energy_error"
# The share of the variance that stays each site's own. Without one, two close sites that are both
# known exactly would contradict the model.
_LEAST_OWN_SHARE = 0.01
# So many of each site's nearest tell how much neighbours differ.
_NEIGHBOURS = 6
# How well the filter's equations are solved, as a share of the error itself.
_TOLERANCE = 0.01
_MOST_ITERATIONS = 2000


class TrueEnergies:
    """For the classical model of the `errors`, which are by site."""

    def __init__(self, material: Material, errors: Floats) -> None:
        material = _in_a_cell(material)
        # Traps are no draws from the Gaussian, so the filter must not pull them toward its mean.
        traps = traps_in(material, PURPOSE, excess=errors**2)
        fit = EnergyFit(material, PURPOSE, excess=errors**2, traps=traps)
        model = _with_own_share(material, fit.model)
        self._given = np.asarray(material.energies)
        self._errors = errors
        self._states = model.states
        self._model = model
        self._distributions = _distributions_of_widths(self._given, model.states)
        positions = material.located(PURPOSE) if model.terms else np.zeros((material.size, 3))
        self._own_share = model.own_share
        self._field = RandomField(material.cell, positions, model)
        _check_the_fit(material, model)

    def draw(self, random: np.random.Generator) -> Floats:
        noise = self._field.noise(random)
        other_error = self._errors * random.standard_normal(len(self._errors))
        widths = self._drawn_widths(random)[self._states.labels]
        other_truth = widths * self._field.values(noise)
        # The filter is linear, so one solve serves for both films.
        difference = self._given - other_truth - other_error
        return self._given - other_error - self._likeliest_error(difference, widths, noise.offset)

    def _drawn_widths(self, random: np.random.Generator) -> Floats:
        """By species. A few sites cannot show that theirs is narrower than the commonest one's."""
        widths = self._model.widths.copy()
        for species, (probabilities, factors) in self._distributions.items():
            widths[species] *= np.interp(random.random(), probabilities, factors)
        counts = self._states.counts
        return np.where(counts < LEAST_SAMPLE, np.maximum(widths, widths[counts.argmax()]), widths)

    def _likeliest_error(self, energies: Floats, widths: Floats, offset: Floats) -> Floats:
        """By conjugate gradients, for these `widths` by site and the field's grid at `offset`."""
        labels = self._states.labels
        counts = self._states.counts
        means = sum_by(labels, self._states.weights * energies, len(counts)) / counts
        deviations = energies - means[labels]
        variances = self._errors**2
        diagonal = widths**2 + variances
        # A species with no width and no error would make the matrix singular.
        padding = np.where(diagonal == 0, 1.0, 0.0)
        correlation = self._field.covariance_matrix(offset)

        def apply(vector: Floats) -> Floats:
            covariances = widths * correlation(widths * vector)
            return covariances + (variances + padding) * vector

        # A residual moves the result by at most this factor times itself.
        own_variances = self._own_share * widths**2
        gain = np.max(variances / (own_variances + variances + padding))
        size = len(energies)
        weights, failed = scipy.sparse.linalg.cg(
            scipy.sparse.linalg.LinearOperator((size, size), apply, dtype=float),
            deviations,
            rtol=0.0,
            atol=_TOLERANCE * np.linalg.norm(self._errors) / gain,
            maxiter=_MOST_ITERATIONS,
            M=scipy.sparse.diags_array(1 / (diagonal + padding)),
        )
        if failed:
            raise AccuracyError("the true energies could not be drawn: the filter did not converge")
        return variances * weights  # type: ignore[no-any-return]


def _in_a_cell(material: Material) -> Material:
    """A correlation is fitted only in a periodic cell, so an open film gets one with vacuum."""
    positions = material.known_positions
    if positions is None:
        return material.replace(positions=None)
    if any(material.cell.periodic):
        return material
    # Twice as long as the film along x, so that it is far from its image there.
    sides = (np.ptp(positions, axis=0) + 1) * (2, 1, 1)
    return material.replace(cell=Cell(np.diag(sides), (True, False, False)))


def _with_own_share(material: Material, model: EnergyModel) -> EnergyModel:
    """With enough of it for neighbours to differ as much as they do in the film.

    The fit weighs all distances alike, and tends to make neighbours too alike. The filter would
    then smooth away differences that are true.
    """
    if not model.terms:
        return model
    states = model.states
    sites = np.flatnonzero(states.disordered)
    points = material.cell.wrap(material.located(PURPOSE))[sites]
    distances, nearest = scipy.spatial.KDTree(points).query(points, range(2, _NEIGHBOURS + 2))
    labels = states.labels[sites]
    residuals = states.residuals[sites]
    noise = states.site_excess[sites] / states.widths[labels] ** 2
    # Half the mean square difference, in units of the material's variance and not the box's.
    squares = (residuals[:, None] - residuals[nearest]) ** 2 - noise[:, None] - noise[nearest]
    spreads = 1 / states.weights[sites]
    semivariance = np.average(squares, weights=(spreads[:, None] + spreads[nearest]) ** -2) / 2
    semivariance *= (states.widths.max() / model.widths.max()) ** 2
    # Without the grid's blur, which is no part of the film.
    typical = np.quantile(distances, np.linspace(0.05, 0.95, 10))
    fitted = model._replace(grid=0.0).correlation(typical).mean()
    # The correlation is scaled down as far as any of these needs, and never up.
    limits = [1.0, (1 - _LEAST_OWN_SHARE) / (1 - model.own_share)]
    if fitted > 0:
        limits.append(max(1 - semivariance, 0.0) / fitted)
    return model.with_correlation_scaled(min(limits))


def _distributions_of_widths(
    given: Floats, states: DensityOfStates
) -> dict[int, tuple[Floats, Floats]]:
    """By species that is a sample: probabilities, and the factors on its width that have them."""
    distributions = {}
    for species in np.flatnonzero((states.counts >= LEAST_SAMPLE) & (states.widths > 0)).tolist():
        own = states.labels == species
        squared_errors = states.site_excess[own]
        likeliest = states.widths[species] ** 2
        likelihood = WidthLikelihood(given[own], squared_errors)
        probabilities, variances = likelihood.distribution(
            likeliest, least_variance(squared_errors)
        )
        distributions[species] = probabilities, np.sqrt(variances / likeliest)
    return distributions


def _check_the_fit(material: Material, model: EnergyModel) -> None:
    copies = model.states.copies
    if copies > 1:
        raise InputError(
            f"the film has each of its energies {copies} times, and copies must share their error; "
            "give one copy, and make the others with repeat (--repeat)"
        )
    misfit = unfitted_correlation(material, model)
    if misfit:
        warn(f"{misfit}; so the true energies are drawn less well", DataWarning)
