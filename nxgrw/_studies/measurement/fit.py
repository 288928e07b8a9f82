"""The width and the couplings with which a film gives a measured mobility: Eq. (43).

The equation is that of docs/theory.md. Every rate is proportional to J², so a factor g on the
couplings adds 2 ln g to ln μ, and needs no new solve. Only the width σ does.
"""

from __future__ import annotations

import dataclasses
import math
import re
from concurrent.futures import Executor
from dataclasses import dataclass
from typing import Any

import numpy as np
import pandas as pd

from nxgrw._base import checks
from nxgrw._base.argument_types import Length, RateLaw
from nxgrw._base.errors import InputError, warn
from nxgrw._base.files import PathLike
from nxgrw._bulk.request import PURPOSE
from nxgrw._bulk.sample import components_of
from nxgrw._bulk.trial_width import own_width
from nxgrw._io.tables.measurement import UNIT_IS_ASSUMED
from nxgrw._physics.constants import BOLTZMANN
from nxgrw._physics.energies.density_of_states import NO_TRAPS
from nxgrw._physics.energies.traps import traps_in
from nxgrw._physics.material import Material
from nxgrw._physics.rates.computing import compute_rates, with_changes
from nxgrw._sources.film import Electrodes, Film, Origin, as_film
from nxgrw._studies.comparison import ASSUMED_ERROR, table_of_mobilities
from nxgrw._studies.conditions import checked_table, varied
from nxgrw._studies.measurement.grid import AXES
from nxgrw._studies.measurement.least_squares import BestFit, best_near
from nxgrw._studies.measurement.trials import NARROWEST, Trials
from nxgrw._studies.remarks import remarks_in
from nxgrw._studies.store import flight_time_in
from nxgrw._transport.results import Result, plain, remarked, with_caveats
from nxgrw._transport.summary import Caption, Rows

# Each round solves up to three widths. Two are enough where the first guess is twice too wide.
_MOST_ROUNDS = 4
# For the first guess: ln μ falls about as this times (σ/kT)², and as λ/4kT.
_DISORDER_EXPONENT = 0.3
# In K. Temperatures within this are one.
_SAME_TEMPERATURE = 2.0
# σ is undetermined if the ends of its interval differ by more than this factor.
_WIDEST_INTERVAL = 1.5
# No method gives couplings that are off by this. A mobility in m²/(V s) gives 100.
_UNLIKELY_FACTOR = 30.0


@dataclass(frozen=True, eq=False)
class MeasurementFit(Result):
    """The result of `fit_measurement`: an estimate, and not a proof.

    Attributes
    ----------
    sigma : float
        The width of the site energies that fits best, in eV. In a blend it is the host's.
    sigma_interval : tuple of float
        Its 95 % interval, if the film's λ, structure and correlation are right.
    coupling_factor : float
        The factor on all the film's couplings. Its square multiplies every mobility.
    coupling_factor_interval : tuple of float
        Its 95 % interval, likewise.
    worst_factor : float
        The largest factor by which the fit misses a measured mobility, either way.
    film_sigma : float
        The film's own width, in eV.
    table : pandas.DataFrame
        The measured points in our units. Beside each ``mobility`` are the ``fitted`` one and that
        of the film ``as_given``, which are NaN where the model has none.
    """

    sigma: float
    sigma_interval: tuple[float, float]
    coupling_factor: float
    coupling_factor_interval: tuple[float, float]
    worst_factor: float
    film_sigma: float
    table: pd.DataFrame = dataclasses.field(repr=False)

    def _caption(self) -> Caption:
        return Caption("A fit to a measurement: an estimate, not a proof", is_proven=False)

    def _rows(self) -> Rows:
        model = "a thick film's photocurrent" if "length" in self.table else "the material"
        points = (self.table["fitted"] * self.table["mobility"]).count()
        interval = "(95 % interval {:.3g} to {:.3g})".format
        return {
            "fit": f"of {model} to {points} points: an estimate, not a proof",
            "sigma": f"{self.sigma:.3g} eV {interval(*self.sigma_interval)}",
            "the film's own": f"{self.film_sigma:.3g} eV",
            "couplings": f"{self.coupling_factor:.3g} times the film's "
            + interval(*self.coupling_factor_interval),
            "worst miss": f"a factor of {self.worst_factor:.3g}",
        }

    def to_dict(self) -> dict[str, Any]:
        """Convert the fields to plain values.

        Returns
        -------
        dict
            By field name, ready for `json.dumps`. The ``table`` is a list of its rows.
        """
        return super().to_dict() | {"table": plain(self.table.to_dict("records"))}


def fit_measurement(
    material: Film | Origin,
    measured: pd.DataFrame | PathLike,
    *,
    length: Length | None = None,
    density: float = 0.0,
    axis: str | None = None,
    law: RateLaw | None = None,
    precision: float | None = None,
    output: PathLike | None = None,
    executor: Executor | None = None,
    workers: int | None = None,
) -> MeasurementFit:
    """Find the true width of the energies, and a factor on the couplings, from measured mobilities.

    The slope of the mobility against the temperature fixes the width, and its level fixes the
    factor. The film keeps its structure, its λ, the correlation of its energies and the depths of
    its traps. The estimates are a `sweep` over a few widths, on a grid of at most three
    temperatures, four fields and three lengths, however many points were measured.

    Parameters
    ----------
    material : Film, graph, path or sequence of ints
        A periodic film or a lattice, as for `sweep`. If it has no disorder, it gets some.
    measured : pandas.DataFrame, str or path
        A table with the columns ``temperature``, ``field`` and ``mobility``, and perhaps
        ``mobility_error`` (a standard error, by default 10 %) and ``length``. A header may name its
        unit, as in "T (°C)", "E [V/cm]", "mu (m2/Vs)" or "error (%)".
    length : float or str, optional
        The thickness of the measured film (nm). With it, or with such a column, the model is
        `material_transient`, as for a time-of-flight experiment.
    density : float
        Otherwise the model is `material_mobility`, at so many carriers per site.
    axis : {"x", "y", "z"}, optional
        The direction of the field. By default the film's, or x.
    law : str or callable, optional
        The rate law, as in `set_rates`. Its rates must be proportional to J².
    precision : float, optional
        That of each estimate, as in `material_mobility`.
    output : str or path, optional
        A CSV file for the estimates. A rerun solves only those that it lacks.
    executor : concurrent.futures.Executor, optional
        Where to run, as for `sweep`.
    workers : int, optional
        A number of local processes, in place of an executor.

    Returns
    -------
    MeasurementFit
        Both parameters with their intervals. Its caveats say what the data cannot tell.

    Raises
    ------
    InputError
        If there is only one temperature, if a unit is in doubt, or if the model has no mobility at
        the measured points.

    See Also
    --------
    compare, material_transient, material_mobility

    Examples
    --------
    >>> import nxgrw
    >>> measured = pd.DataFrame({"T (K)": [250, 300, 350], "F (V/cm)": 0})
    >>> measured["mobility (cm2/Vs)"] = [4.6e-4, 1.9e-3, 4.3e-3]
    >>> fit = fit_measurement(nxgrw.Film((10, 10, 10), sigma=0.12), measured, density=1e-3)
    >>> 0.07 < fit.sigma < 0.1, fit.sigma_interval[1] < fit.film_sigma
    (True, True)
    """
    where = {"output": output, "executor": executor, "workers": workers}
    return fit(
        as_film(material),
        measured,
        length,
        density,
        axis=axis,
        law=law,
        precision=precision,
        **where,
    )


@with_caveats
def fit(
    film: Film,
    measured: pd.DataFrame | PathLike,
    length: Length | None,
    density: float,
    **swept: Any,
) -> MeasurementFit:
    """The keywords `swept` go to `sweep`, each with one value."""
    density = checks.parameter("density", density)
    material = _as_given(film, swept)
    measured = table_of_mobilities(measured)
    points = _points(measured, material, length, density)
    is_measured = points["mobility"].notna().to_numpy()
    _require_temperatures(points[is_measured])

    request = film._request(None, None, None)
    part = next(iter(components_of(material, None))).part
    traps = traps_in(part, PURPOSE, request.sigma) if request.seeks_traps else NO_TRAPS
    trials = Trials(film, points, own_width(part, request, traps).sigma, density, swept)
    rung, best = _search(trials, _first_guess(points[is_measured], material))

    factor = math.exp(best.level / 2)
    if factor < 1 / _UNLIKELY_FACTOR and UNIT_IS_ASSUMED in measured.attrs:
        raise InputError(
            f"the mobilities name no unit, and need couplings of {factor:.2g} times the film's, as "
            "if they were in m2/Vs; call the column 'mobility (m2/Vs)', or else 'mobility (cm2/Vs)'"
        )

    table = points.assign(
        fitted=np.exp(trials.logs_at(rung, np.array([best.sigma]))[0] + best.level),
        as_given=np.exp(trials.at(trials.film_sigma).logs),
    )
    result = MeasurementFit(
        sigma=best.sigma,
        sigma_interval=best.sigma_interval,
        coupling_factor=factor,
        coupling_factor_interval=tuple(np.exp(np.array(best.level_interval) / 2).tolist()),
        worst_factor=math.exp(np.log(table["mobility"] / table["fitted"]).abs().max()),
        film_sigma=trials.film_sigma,
        table=table,
    )
    of_rows = remarks_in(trials.rows[trials.width(rung)]["warning"])
    for caveat in (
        *_caveats(result, best, trials.why_none(rung)),
        *_one_of_each(of_rows.caveats),
    ):
        warn(caveat)
    return remarked(
        result, notes=(*_what_it_rests_on(material, points), *_one_of_each(of_rows.notes))
    )


# The film and the measured points.


def _as_given(film: Film, swept: dict[str, Any]) -> Material:
    """The film with the rates of its law, which must follow the couplings' square."""
    with film._opened() as opened:
        loaded = opened._load(swept.get("frame"))
        material = opened._realise(loaded, swept.get("seed") or 0, swept["axis"], Electrodes.NONE)
    if material.conditions.scale != 1:
        raise InputError("the fit scales the disorder itself; set the film's disorder_scale to 1")
    material = with_changes(material, law=swept["law"] or material.conditions.law or "marcus")
    doubled = compute_rates(material, coupling_scale=2.0)
    if not np.allclose(doubled, 4 * np.asarray(material.rates), rtol=1e-6, atol=1e-290):
        raise InputError("a factor on the couplings needs a rate law that is proportional to J²")
    return material


def _points(
    table: pd.DataFrame, material: Material, length: Length | None, density: float
) -> pd.DataFrame:
    """The measured columns, with the `length`. Any other condition must be the model's."""
    table = checked_table(table, "temperature", "field", "mobility")
    for name, ours in {"carrier_type": material.carrier_type, "density": density}.items():
        if name in table and (table[name] != ours).any():
            theirs = table.loc[table[name] != ours, name].iloc[0]
            raise InputError(
                f"the table has rows with the {name} {theirs}, and the fit is for {ours}; keep the "
                f"rows of one {name}, and pass that (--{name.replace('_', '-')})"
            )
    if "density_cm3" in table and table["density_cm3"].any() and not density:
        raise InputError(
            "the table has carriers per volume; divide by the film's sites per volume, and pass "
            "that as density= (--density)"
        )
    if others := [name for name in varied(table) if name not in AXES]:
        raise InputError(f"the table also varies {others[0]}; fit the rows of each value alone")

    if length is not None:
        length = checks.parameter("length", length)
        if "length" in table and not np.allclose(table["length"], length):
            raise InputError("the table has lengths of its own; leave out length= (--length)")
        table = table.assign(length=length)
    elif flight_time_in(table):
        raise InputError("these rows are first arrivals in a small film, which no experiment times")
    if "length" in table and density:
        raise InputError("a photocurrent is of carriers that are too few to meet; give no density")
    if "length" in table and not (table["field"] > 0).all():
        raise InputError("a time of flight needs a field; leave out the rows that have none")
    points = table.filter([*AXES, "mobility", "mobility_error"]).astype(float)
    return points.assign(mobility=points["mobility"].where(points["mobility"] > 0))


def _has_temperatures(points: pd.DataFrame) -> bool:
    return bool(points["temperature"].max() - points["temperature"].min() > _SAME_TEMPERATURE)


def _require_temperatures(points: pd.DataFrame) -> None:
    if not _has_temperatures(points):
        raise InputError(
            "one temperature does not fix sigma, since weaker couplings slow a film just as more "
            "disorder does; give mobilities at two or more, best 50 K apart. To set this one "
            "beside the film's, use compare (nxgrw compare)"
        )


def _first_guess(points: pd.DataFrame, material: Material) -> float:
    """The σ that the measured slope against temperature suggests. It only saves solves."""
    per_ev = 1 / (BOLTZMANN * points["temperature"].to_numpy())
    logs = np.log(points["mobility"].to_numpy())
    if material.reorganizations is not None:
        # Marcus's rate has the activation energy λ/4, and the mobility a prefactor T^(−3/2).
        logs += np.median(material.reorganizations) / 4 * per_ev - 1.5 * np.log(per_ev)
    slope, _ = np.polyfit(per_ev**2, logs, 1)
    return math.sqrt(max(-slope / _DISORDER_EXPONENT, NARROWEST**2))


# The search over widths.


def _search(trials: Trials, guess: float) -> tuple[int, BestFit]:
    """Solve three widths, and move on to others until the best σ lies between them."""
    rung = trials.rung_for(guess)
    found = None
    tried: list[int] = []
    while rung not in tried and len(tried) < _MOST_ROUNDS:
        tried.append(rung)
        trials.solve_around(rung)
        if not _has_temperatures(trials.points[trials.usable(rung)]):
            if found is not None or len(tried) > 1:
                break
            # Too wide a film may have no kink, or no mobility that a double can hold.
            rung = trials.rung_for(trials.width(rung - 2))
            continue
        found = rung, best_near(trials, rung)
        if not found[1].is_at_the_edge:
            break
        rung = trials.rung_for(found[1].unbounded_sigma)
    if found is None:
        raise InputError(
            "the model has a mobility at under two of the measured temperatures, so there is "
            f"nothing to fit: {trials.why_none(tried[0])}"
        )
    return found


# What the data cannot tell.


def _caveats(result: MeasurementFit, best: BestFit, why_none: str) -> list[str]:
    table = result.table
    is_blank = table["mobility"].isna()
    lacks_model = table["fitted"].isna() & ~is_blank
    low, high = result.sigma_interval
    side = "narrowest" if best.unbounded_sigma < best.sigma else "widest"
    factor = result.coupling_factor
    caveats = []
    if is_blank.any():
        caveats.append(
            f"{is_blank.sum()} of the {len(table)} rows have no measured mobility, and are left out"
        )
    if lacks_model.any():
        caveats.append(
            f"the model has no mobility at {lacks_model.sum()} of the {len(table)} points, so "
            f"those are left out: {why_none}"
        )
    if (~(is_blank | lacks_model)).sum() == 2:
        caveats.append("two points fit any model, so nothing checks this one; measure more")
    if best.is_at_the_edge:
        caveats.append(
            f"the best sigma is at the edge of those tried: {result.sigma:.3g} eV is the {side}, "
            "and the true one may lie beyond it. Check λ, and whether carriers hop in this material"
        )
    elif high > _WIDEST_INTERVAL * low:
        caveats.append(
            f"the data do not determine sigma ({low:.2g} to {high:.2g} eV); measure over a wider "
            "range of temperatures"
        )
    if best.misfits:
        caveats.append(
            "the fit misses the points by more than their errors, by a factor of "
            f"{result.worst_factor:.3g} at worst, so the film may not describe this sample. The "
            "intervals are widened for that scatter, but not for a wrong model"
        )
    if max(factor, 1 / factor) > _UNLIKELY_FACTOR:
        caveats.append(
            f"couplings are seldom off by a factor of {factor:.2g}; check the unit of the mobility"
        )
    return caveats


def _one_of_each(remarks: list[str]) -> list[str]:
    """The first of those that differ only in their figures, as the rows of a grid do."""
    kinds: dict[str, str] = {}
    for remark in remarks:
        kinds.setdefault(re.sub(r"[\d.,]+", "", remark), remark)
    return list(kinds.values())


def _what_it_rests_on(material: Material, points: pd.DataFrame) -> list[str]:
    # A law that takes no λ gives the same rates for another.
    rests_on = "its rate law, which takes no λ"
    if material.reorganizations is not None:
        other = compute_rates(material.replace(reorganizations=1.1 * material.reorganizations))
        if not np.allclose(other, np.asarray(material.rates), rtol=1e-6, atol=0):
            rests_on = (
                f"its λ of {np.median(material.reorganizations):.3g} eV. A greater λ also "
                "steepens the slope against temperature, and would give a smaller sigma"
            )
    notes = [f"the fit rests on the correlation of the film's energies, and on {rests_on}"]
    if "mobility_error" not in points or not (points["mobility_error"] > 0).all():
        notes.append(
            f"a mobility with no mobility_error is taken to have one of {ASSUMED_ERROR:.0%}"
        )
    return notes
