"""The fit of a disorder model to a sweep. `disorder_formulas` has the models, and s, c and f."""

from __future__ import annotations

import dataclasses
import math
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np
import pandas as pd
import scipy
from numpy.typing import ArrayLike

from nxgrw._base import checks
from nxgrw._base.arrays import Floats
from nxgrw._base.errors import InputError, warn
from nxgrw._base.parameters import LATTICE_CONSTANTS
from nxgrw._bulk.interval import NORMAL_95
from nxgrw._physics.constants import BOLTZMANN
from nxgrw._studies.conditions import (
    checked_table,
    each_realisation_once,
    require_only_varied,
    with_a_mobility,
)
from nxgrw._studies.disorder_formulas import CM_PER_NM, MODELS, reduced_conditions
from nxgrw._studies.profile_likelihood import LeastSquares
from nxgrw._studies.remarks import with_remarks_of_rows
from nxgrw._studies.statistics import (
    EXTRAPOLATE,
    MOST_MISFIT,
    by_realisation,
    errors_from_realisations,
    mean_mobility,
    pooled_half_widths,
)
from nxgrw._transport.results import Result, with_caveats
from nxgrw._transport.summary import MOBILITY, Caption, Rows

# Below about this σ/kT, the EGDM's exponent of the density changes sign.
_LEAST_DISORDER = 1.8
# The fit is started from each of these widths (eV), since its misfit has several minima.
_FIRST_SIGMAS = (0.06, 0.1, 0.15, 0.22)
# ln μ₀ is kept to where a double holds it.
_MOST_LOG_PREFACTOR = 600.0
# Where the models were fitted to the master equation: s, the most c and the EGDM's most f.
_FITTED_DISORDER = (2.0, 6.0)
_FITTED_DENSITY = 0.1
_FITTED_FIELD = 2.0
# A fit to a table that ends just on such a limit is this near it.
_MARGIN = 1.05
# A parameter is undetermined if the ends of its interval differ by more than this factor.
_WIDEST = {"sigma": 1.5, "mu_0": 10.0, "lattice_constant": 2.0}
# The lattice constant shows in the mobility from so many carriers a site, or so many V/m.
_TELLING_DENSITY = 0.01
_TELLING_FIELD = 1e8
# A lattice constant that is off by this factor gives a density of sites that is off by over 3.
_NOT_THE_FILMS = 1.5
# Only a table of flights has any of these columns.
_OF_A_FLIGHT = frozenset(("length", "tau", "tau_mean", "tau_transit", "transit_time", "carriers"))
_HOLD = "hold it with lattice_constant= (--lattice-constant)"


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
        The largest factor by which the fit misses a point of the table, either way. Beyond 2, the
        model does not hold.
    points : int
        The sets of conditions that were fitted.
    note : str or None
        Why the parameters may not mean what their names say: one that the table does not determine,
        or rows outside the range that the model was made for.
    intervals : dict
        The 95 % intervals of ``sigma``, ``lattice_constant`` and ``mu_0``, from the points' scatter
        about the fit, from that between realisations and from the rows' own intervals. They assume
        that the model is right.
    film_lattice_constant : float or None
        The cube root of the film's own volume per site (nm), if the table has a density per site.
    film_worst_factor : float or None
        The `worst_factor` of a fit that holds the lattice constant at the film's.
    free_worst_factor : float or None
        Where the lattice constant was held: the `worst_factor` of a fit that does not hold it.
    """

    model: str
    sigma: float
    lattice_constant: float
    mu_0: float
    worst_factor: float
    points: int
    note: str | None = None
    intervals: dict[str, tuple[float, float]] = dataclasses.field(default_factory=dict, hash=False)
    film_lattice_constant: float | None = None
    film_worst_factor: float | None = None
    free_worst_factor: float | None = None

    def _caption(self) -> Caption:
        return Caption(f"{self.model.upper()} fit: estimated parameters", is_proven=False)

    def _rows(self) -> Rows:
        rows = {
            f"{self.model.upper()} fit": f"to {self.points} points, which it misses by a factor of "
            f"{self.worst_factor:.3g} at worst",
            "sigma": self._with_interval("sigma", "eV"),
            "lattice constant": self._with_interval("lattice_constant", "nm"),
        }
        if self.free_worst_factor is not None:
            rows["lattice constant"] = (
                f"{self.lattice_constant:.4g} nm, held; left free, the fit misses by "
                f"{self.free_worst_factor:.3g}"
            )
        if self.film_lattice_constant is not None:
            rows["the film's own"] = (
                f"{self.film_lattice_constant:.4g} nm; held at that, the fit misses by "
                f"{self.film_worst_factor:.3g}"
            )
        rows["mu_0"] = self._with_interval("mu_0", MOBILITY)
        return rows

    def _misfit(self) -> str:
        return (
            f"the {self.model.upper()} fit does not hold: it is off by a factor of "
            f"{self.worst_factor:.3g}"
        )

    def _with_interval(self, name: str, unit: str) -> str:
        text = f"{getattr(self, name):.4g} {unit}"
        if name not in self.intervals:
            return text
        low, high = self.intervals[name]
        return f"{text} (95 %: {low:.3g} to {high:.3g})"

    def mobility(
        self,
        temperature: ArrayLike,
        density_cm3: ArrayLike,
        field: ArrayLike,
        *,
        extrapolate: bool = False,
    ) -> Floats:
        """Evaluate the fitted model, within the range that it was made for.

        Parameters
        ----------
        temperature : array_like
            In K.
        density_cm3 : array_like
            Carriers per cm³.
        field : array_like
            In V/m.
        extrapolate : bool
            Whether to evaluate the formula also beyond that range, where a simulator caps the
            density and the field, or where the fit does not hold.

        Returns
        -------
        ndarray
            The mobility in cm²/(V s), with the three arguments broadcast.

        Raises
        ------
        InputError
            Beyond the model's range, or if the `worst_factor` is over 2.
        """
        field = checks.in_our_unit("field", field, "field")
        given = {"temperature": temperature, "density_cm3": density_cm3, "field": field}
        conditions = [checks.array(name, values) for name, values in given.items()]
        with np.errstate(divide="ignore"):
            s, c, f = reduced_conditions(self.sigma, self.lattice_constant, *conditions)
        if not (np.isfinite(s) & (s > 0.99 * _LEAST_DISORDER)).all() or not (c >= 0).all():
            hottest = self.sigma / (BOLTZMANN * _LEAST_DISORDER)
            raise InputError(
                f"the model holds above 0 K and up to {hottest:.0f} K, for densities from 0"
            )
        beyond = _outside_the_model(self.model, *np.broadcast_arrays(s, c, f))
        if self.worst_factor > MOST_MISFIT:
            beyond.append(self._misfit())
        if not checks.flag("extrapolate", extrapolate) and beyond:
            raise InputError(f"{'; '.join(beyond)}; {EXTRAPOLATE}")
        return self.mu_0 * np.exp(MODELS[self.model](s, c, f))


@with_caveats
def gaussian_disorder_fit(
    table: pd.DataFrame, *, model: str = "egdm", lattice_constant: float | str | None = None
) -> GaussianDisorderFit:
    r"""Fit the extended Gaussian or correlated disorder model to a sweep.

    The three parameters minimise the squared error of ln μ, where μ is the harmonic mean over
    realisations for each temperature, density and field.

    Parameters
    ----------
    table : DataFrame
        From `sweep` with ``measure="material"`` or ``"steady"``, or any table with the columns
        ``temperature`` (K), ``density_cm3``, ``field`` (V/m) and ``mobility`` (cm²/(V s)).
        ``mobility_low`` and ``mobility_high``, if it has them, are each row's 95 % interval.
    model : {"egdm", "ecdm"}
        For energies that are independent [1]_, or that have a dipolar correlation [2]_.
    lattice_constant : float or str, optional
        Hold a at this many nm, as for a simulator that takes the film's own density of sites.

    Returns
    -------
    GaussianDisorderFit
        The parameters with their intervals, and the factor by which the fit misses at worst.

    Raises
    ------
    InputError
        If the table has under four points or one temperature, has no density, field or
        `lattice_constant`, or varies another condition; or if its rows are of flights, for which
        there is `fit_measurement`.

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
    checks.one_of("model", model, MODELS)
    held = checks.optional("lattice_constant", lattice_constant)
    points = points_of(table, is_spacing_known=held is not None)
    fit = _Fit(model, points, held)
    values = fit.by_name(fit.best)
    lows, highs = map(fit.by_name, _log_intervals(fit))
    intervals = {name: (lows[name], highs[name]) for name in values}

    film = points.film_spacing
    spacing = values["lattice_constant"]
    notes = _undetermined(intervals, points, spacing)
    if held is None and film and max(spacing / film, film / spacing) > _NOT_THE_FILMS:
        notes.append(
            f"1/a³ is {(film / spacing) ** 3:.2g} times the film's density of "
            f"sites, so a is no distance between molecules; to keep the film's, {_HOLD}"
        )
    if np.isclose(fit.best, fit.problem.bounds, atol=1e-3).any():
        notes.append(
            "a parameter is at the end of its range, so the model may not describe this table"
        )
    reduced = reduced_conditions(values["sigma"], spacing, *points.conditions)
    notes += [f"{text}, so fit without them" for text in _outside_the_model(model, *reduced)]
    result = GaussianDisorderFit(
        model=model,
        sigma=values["sigma"],
        lattice_constant=spacing,
        mu_0=values["mu_0"],
        worst_factor=fit.worst_factor,
        points=len(points.logs),
        note="; ".join(notes) or None,
        intervals=intervals,
        film_lattice_constant=film,
        film_worst_factor=None if film is None else _Fit(model, points, film).worst_factor,
        free_worst_factor=None if held is None else _Fit(model, points, None).worst_factor,
    )
    if result.worst_factor > MOST_MISFIT:
        warn(f"{result._misfit()}; fit a narrower range, or give the simulator the table itself")
    return with_remarks_of_rows(result, points.table, result.note)


class _Fit:
    """Its parameters are ln σ, ln μ₀ and, unless a is `held`, ln a."""

    def __init__(self, model: str, points: Points, held: float | None) -> None:
        self._model = model
        self._held = held
        self.points = points
        self.problem = self.problem_for(points.logs)
        narrowest = math.exp(self.problem.bounds[0, 0])
        self.minima = []
        for first_sigma in _FIRST_SIGMAS:
            start = np.zeros(self.problem.bounds.shape[1])
            start[0] = math.log(max(first_sigma, 1.1 * narrowest))
            # The best ln μ₀ for that σ and spacing.
            start[1] = self.problem.residuals(start).mean()
            self.minima.append(self.problem.fit(start.clip(*self.problem.bounds)))
        self.best = min(self.minima, key=self.problem.misfit)
        self.worst_factor = math.exp(
            min(np.abs(self.problem.residuals(self.best)).max(), _MOST_LOG_PREFACTOR)
        )

    def by_name(self, parameters: Floats) -> dict[str, float]:
        sigma, mu_0, *fitted = np.exp(parameters).tolist()
        return {"sigma": sigma, "lattice_constant": self._held or fitted[0], "mu_0": mu_0}

    def problem_for(self, logs: Floats) -> LeastSquares:
        conditions = self.points.conditions

        def residuals(parameters: Floats) -> Floats:
            values = self.by_name(parameters)
            reduced = reduced_conditions(values["sigma"], values["lattice_constant"], *conditions)
            return logs - parameters[1] - MODELS[self._model](*reduced)  # type: ignore[no-any-return]

        narrowest = _LEAST_DISORDER * BOLTZMANN * conditions[0].max()
        bounds = [np.log([narrowest, max(1.0, 2 * narrowest)])]
        bounds.append(np.array([-_MOST_LOG_PREFACTOR, _MOST_LOG_PREFACTOR]))
        if self._held is None:
            bounds.append(np.log(LATTICE_CONSTANTS))
        return LeastSquares(residuals, np.column_stack(bounds))


def _log_intervals(fit: _Fit) -> Floats:
    """Rows of the parameters' low and high ends."""
    points = fit.points
    problem = fit.problem
    best = fit.best
    if not np.isfinite(points.half_widths).all():
        return problem.bounds
    # The points err independently by their scatter, or by their own intervals if those are wider.
    degrees_of_freedom = len(points.logs) - len(best)
    misfit = problem.misfit(best)
    from_scatter = (
        scipy.special.stdtrit(degrees_of_freedom, 0.975) ** 2 * misfit / degrees_of_freedom
    )
    from_intervals = float(np.mean(points.half_widths**2))
    down, up = problem.ranges(fit.minima, misfit + max(from_scatter, from_intervals)) - best

    # The points of one realisation, or of one film, also err together, which no misfit shows.
    def shift_for(logs: Floats) -> Floats:
        return fit.problem_for(logs).fit(best) - best

    scatter = NORMAL_95 * errors_from_realisations(points.table, points.realisations, shift_for)
    shifts = [scatter + np.zeros(len(best)), -scatter + np.zeros(len(best))]
    if points.half_widths.any():
        below, above = points.half_widths
        shifts += [shift_for(points.logs - below), shift_for(points.logs + above)]
    down = -np.hypot(down, np.min(shifts, axis=0))
    up = np.hypot(up, np.max(shifts, axis=0))
    return np.array([best + down, best + up]).clip(*problem.bounds)


def _undetermined(
    intervals: dict[str, tuple[float, float]], points: Points, spacing: float
) -> list[str]:
    notes = []
    for name, (low, high) in intervals.items():
        if high <= _WIDEST[name] * low:
            continue
        remedies = ["sweep a wider range of temperatures"]
        if name == "lattice_constant":
            remedies = [*_sweeps_not_done(points, points.film_spacing or spacing), _HOLD]
        if points.half_widths.any():
            remedies.append("use a larger film")
        notes.append(f"the table does not determine {name}: {', or '.join(remedies)}")
    return notes


def _sweeps_not_done(points: Points, spacing: float) -> list[str]:
    """Of those that would tell the lattice constant."""
    _, densities, fields = points.conditions
    sweeps = []
    if densities.max() * (spacing * CM_PER_NM) ** 3 * _MARGIN < _TELLING_DENSITY:
        sweeps.append(f"sweep densities up to {_TELLING_DENSITY:g} a site")
    if np.abs(fields).max() * _MARGIN < _TELLING_FIELD:
        sweeps.append(f"sweep fields up to {_TELLING_FIELD:.0e} V/m")
    return sweeps


def _outside_the_model(model: str, s: Floats, c: Floats, f: Floats) -> list[str]:
    least, most = _FITTED_DISORDER
    ranges = {
        f"σ/kT from {least:g} to {most:g}": (s * _MARGIN < least) | (s > _MARGIN * most),
        f"up to {_FITTED_DENSITY:g} carriers a site": c > _MARGIN * _FITTED_DENSITY,
    }
    # The ECDM has a form of its own for strong fields.
    if model == "egdm":
        ranges[f"fields up to eFa/σ = {_FITTED_FIELD:g}"] = f > _MARGIN * _FITTED_FIELD
    return [
        f"the model was made for {limits}, and {outside.sum()} of the {s.size} points lie outside "
        "that"
        for limits, outside in ranges.items()
        if outside.any()
    ]


# The points of a sweep that a model is fitted to.


class Points(NamedTuple):
    #: Rows of temperatures, densities and fields.
    conditions: Floats
    logs: Floats
    #: Rows of how far ln μ may lie below and above, by the table's own 95 % intervals; or zeros.
    half_widths: Floats
    #: In nm: the cube root of the film's volume per site, if the table tells it.
    film_spacing: float | None
    #: The mobilities, with a row for each realisation and NaN where it has none.
    realisations: Floats
    #: The rows that they are from.
    table: pd.DataFrame


def points_of(table: pd.DataFrame, is_spacing_known: bool) -> Points:
    """The mean over the realisations at each set of conditions."""
    _require_steady_state(table)
    names = ["temperature", "density_cm3", "field"]
    table = each_realisation_once(checked_table(table, *names, "mobility"))
    require_only_varied(table, "density", *names)
    _require_physical(table)

    # Frames differ in volume, so their rows belong together by the density per site.
    keys = ["temperature", "density", "field"] if "density" in table else names
    # One carrier has no density at all.
    densities = table["density_cm3"].mask(table[keys[1]] == 0, 0.0)
    rows = with_a_mobility(table.assign(density_cm3=densities).dropna(subset=keys + names), keys)
    conditions = rows.groupby([rows[key] for key in keys])[names].mean().to_numpy(float).T

    temperatures, densities, fields = conditions
    tells_spacing = is_spacing_known or densities.any() or fields.any()
    if not (len(temperatures) >= 4 and np.ptp(temperatures) and tells_spacing):
        raise InputError(
            "the fit needs a mobility at four or more points, with two temperatures and with a "
            "density, a field or a lattice_constant"
        )
    if len(rows) < len(table):
        warn(f"{len(table) - len(rows)} of {len(table)} rows have no mobility, and are not fitted")
    realisations = by_realisation(rows, *keys).to_numpy(float)
    return Points(
        conditions=conditions,
        logs=np.log(mean_mobility(realisations)),
        half_widths=pooled_half_widths(rows, *keys).to_numpy(float).T,
        film_spacing=_film_spacing(rows),
        realisations=realisations,
        table=table,
    )


def _require_steady_state(table: pd.DataFrame) -> None:
    """Fitted to photocurrents for σ = 0.09 eV, the EGDM gives 0.078 with a narrow interval."""
    if isinstance(table, pd.DataFrame) and _OF_A_FLIGHT & set(table):
        raise InputError(
            "these rows are of flights through a film, and the disorder models are for the steady "
            'state. Sweep measure="material" or "steady"; or, to get σ from times of flight, use '
            "fit_measurement (nxgrw fit)"
        )


def _require_physical(table: pd.DataFrame) -> None:
    is_impossible = {
        "temperature": table["temperature"] <= 0,
        "density_cm3": table["density_cm3"] < 0,
        "field": False,
        "mobility": False,
    }
    for name, is_bad in is_impossible.items():
        bad = table.loc[is_bad | np.isinf(table[name]), name]
        if len(bad):
            unit = "; it is in K, not °C" if name == "temperature" else ""
            raise InputError(f"the {name} in row {bad.index[0]} cannot be {bad.iloc[0]:g}{unit}")


def _film_spacing(table: pd.DataFrame) -> float | None:
    if "density" not in table:
        return None
    filled = table[(table["density"] > 0) & (table["density_cm3"] > 0)]
    if filled.empty:
        return None
    return float((filled["density"] / filled["density_cm3"]).mean() ** (1 / 3) / CM_PER_NM)
