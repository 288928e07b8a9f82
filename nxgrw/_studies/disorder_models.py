"""The fit of a disorder model to a sweep. `disorder_formulas` has the models, and s, c and f."""

import math
from dataclasses import dataclass

import numpy as np
import pandas as pd
import scipy
from numpy.typing import ArrayLike

from nxgrw._base import checks
from nxgrw._base.arrays import Floats
from nxgrw._base.errors import InputError
from nxgrw._physics.constants import BOLTZMANN
from nxgrw._studies.disorder_formulas import MODELS, reduced_conditions
from nxgrw._studies.statistics import ensemble, require_columns, varied
from nxgrw._transport.results import Result
from nxgrw._transport.summary import MOBILITY, Rows

# Below about this σ/kT, the EGDM's exponent of the density changes sign.
_LEAST_DISORDER = 1.8
# The fit is started from each of these widths (eV), since its misfit has several minima.
_FIRST_SIGMAS = (0.06, 0.1, 0.15, 0.22)
_SPACINGS = (0.05, 20.0)
# Where the models were fitted to the master equation: s, and the most c.
_FITTED_DISORDER, _FITTED_DENSITY = (2.0, 6.0), 0.1


@dataclass(frozen=True)
class GaussianDisorderFit(Result):
    """The result of `gaussian_disorder_fit`: parameters for a device simulator.

    Attributes
    ----------
    model : str
        "egdm" or "ecdm".
    sigma : float
        The width of the density of states, in eV.
    lattice_constant : float
        The model's distance a between sites, in nm. Its density of sites is 1/a³.
    mu_0 : float
        The model's prefactor a²ν₀e/σ, in cm²/(V s). The dilute mobility with no field is
        1.8e-9·μ₀·exp(−0.42 s²) in the EGDM, and 1e-9·μ₀·exp(−0.29 s²) in the ECDM.
    worst_factor : float
        The largest factor by which the fit misses a point of the table, either way.
    points : int
        The sets of conditions that were fitted.
    note : str or None
        Why the parameters may not mean what their names say.
    """

    model: str
    sigma: float
    lattice_constant: float
    mu_0: float
    worst_factor: float
    points: int
    note: str | None = None

    def _standing(self) -> tuple[str, bool]:
        return f"{self.model.upper()} fit: estimated parameters", False

    def _rows(self) -> Rows:
        rows = {
            f"{self.model.upper()} fit": f"to {self.points} points, which it misses by a factor of "
            f"{self.worst_factor:.3g} at worst",
            "sigma": f"{self.sigma:.4g} eV",
            "lattice constant": f"{self.lattice_constant:.4g} nm",
            "mu_0": f"{self.mu_0:.4g} {MOBILITY}",
        }
        return rows | ({"note": self.note} if self.note else {})

    def mobility(self, temperature: ArrayLike, density_cm3: ArrayLike, field: ArrayLike) -> Floats:
        """Evaluate the fitted model.

        Parameters
        ----------
        temperature : array_like
            In K.
        density_cm3 : array_like
            Carriers per cm³.
        field : array_like
            In V/m.

        Returns
        -------
        ndarray
            The mobility in cm²/(V s), with the three arguments broadcast.
        """
        s, c, f = reduced_conditions(
            self.sigma, self.lattice_constant, temperature, density_cm3, field
        )
        if not (np.isfinite(s) & (s > 0.99 * _LEAST_DISORDER)).all() or not (c >= 0).all():
            hottest = self.sigma / (BOLTZMANN * _LEAST_DISORDER)
            raise InputError(
                f"the model holds above 0 K and up to {hottest:.0f} K, for densities from 0"
            )
        return self.mu_0 * np.exp(MODELS[self.model](s, c, f))


def gaussian_disorder_fit(table: pd.DataFrame, *, model: str = "egdm") -> GaussianDisorderFit:
    r"""Fit the extended Gaussian or correlated disorder model to a sweep.

    The three parameters minimise the squared error of ln μ, where μ is the mean over realisations
    for each temperature, density and field.

    Parameters
    ----------
    table : DataFrame
        From `sweep` with ``measure="material"`` or ``"steady"``, or any table with the columns
        ``temperature`` (K), ``density_cm3``, ``field`` (V/m) and ``mobility`` (cm²/(V s)).
    model : {"egdm", "ecdm"}
        For energies that are independent [1]_, or that have a dipolar correlation [2]_.

    Returns
    -------
    GaussianDisorderFit
        The parameters, and the factor by which the fit misses at worst.

    Raises
    ------
    InputError
        If the table has under four points or one temperature, has neither a density nor a field,
        or varies another condition.

    Notes
    -----
    With :math:`s = \sigma/kT`, :math:`c = n a^3` and :math:`f = eFa/\sigma`, the EGDM is

    .. math::

       \mu = 1.8 \times 10^{-9} \mu_0 \exp\left[-0.42 s^2 + \tfrac12 (s^2 - s)(2c)^\delta
             + 0.44 (s^{3/2} - 2.2)\left(\sqrt{1 + 0.8 f^2} - 1\right)\right],

    where :math:`\delta = 2[\ln(s^2 - s) - \ln\ln 4]/s^2`. Both models were made for lattices with
    Miller–Abrahams rates. For another material, σ and a are only the values that fit best.

    References
    ----------
    .. [1] W. F. Pasveer et al., Phys. Rev. Lett. 94, 206601 (2005).
    .. [2] M. Bouhassoune et al., Org. Electron. 10, 437 (2009).

    Examples
    --------
    >>> import nxgrw
    >>> film = nxgrw.Film((8, 8, 8), sigma=0.1, cutoff=1.8, decay_length=0.05)
    >>> table = nxgrw.sweep(film, measure="material", law="miller-abrahams",
    ...                     temperature=[250, 300, 400], density=[1e-6, 1e-4, 1e-2])
    >>> round(nxgrw.gaussian_disorder_fit(table).sigma, 2)
    0.1
    """
    log_shape = MODELS[checks.one_of("model", model, MODELS)]
    conditions, logs = _points(table)

    def residuals(parameters: Floats) -> Floats:
        """Their mean is ln μ₀."""
        return logs - log_shape(*reduced_conditions(*np.exp(parameters), *conditions))

    narrowest = _LEAST_DISORDER * BOLTZMANN * conditions[0].max()
    bounds = np.log([[narrowest, _SPACINGS[0]], [max(1.0, 2 * narrowest), _SPACINGS[1]]])
    starts = (np.log([max(sigma, 1.1 * narrowest), 1.0]) for sigma in _FIRST_SIGMAS)
    fits = [
        scipy.optimize.least_squares(lambda x: (r := residuals(x)) - r.mean(), start, bounds=bounds)
        for start in starts
    ]
    best = min(fits, key=lambda fit: fit.cost)
    sigma, spacing = np.exp(best.x).tolist()
    s, c, _ = reduced_conditions(sigma, spacing, *conditions)
    note = None
    if np.isclose(best.x, bounds, atol=1e-3).any():
        note = "a parameter is at the end of its range, so the model does not describe this table"
    elif (
        s.min() < _FITTED_DISORDER[0]
        or s.max() > _FITTED_DISORDER[1]
        or c.max() > 2 * _FITTED_DENSITY
    ):
        note = "the model was made for σ/kT from 2 to 6 and up to 0.1 carriers a site"
    mu_0, worst = math.exp(residuals(best.x).mean()), math.exp(np.abs(best.fun).max())
    return GaussianDisorderFit(model, sigma, spacing, mu_0, worst, len(logs), note)


def _points(table: pd.DataFrame) -> tuple[Floats, Floats]:
    """Rows of temperatures, densities and fields; and ln μ."""
    names = ["temperature", "density_cm3", "field"]
    require_columns(table, *names, "mobility")
    if others := [name for name in varied(table) if name not in ("density", *names)]:
        raise InputError(
            f"the table also varies {others[0]}; fit each group of table.groupby({others})"
        )
    usable = table[table["mobility"] > 0]
    if "density" in usable:
        # Frames differ in volume, and one carrier has no density at all.
        means = ensemble(usable).assign(density_cm3=ensemble(usable, "density_cm3")["mean"])
        means.loc[means["density"] == 0, "density_cm3"] = 0.0
    else:
        means = usable.groupby(names)["mobility"].agg(["mean"]).reset_index()
    means = means.dropna(subset=names)
    conditions = means[names].to_numpy(float).T
    if len(means) < 4 or not np.ptp(conditions[0]) or not conditions[1:].any():
        raise InputError(
            "the fit needs a mobility at four or more points, with two temperatures and with a "
            "density or a field"
        )
    return conditions, np.log(means["mean"].to_numpy(float))
