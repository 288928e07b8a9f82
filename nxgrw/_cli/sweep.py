"""nxgrw sweep: a grid of conditions, with its means and fits in words."""

import inspect
from argparse import Namespace
from collections.abc import Callable
from contextlib import suppress
from functools import partial
from typing import Any

import pandas as pd

from nxgrw import plots
from nxgrw._base import checks
from nxgrw._base.arrays import Floats
from nxgrw._base.errors import InputError, collecting_warnings, record_warning, warn
from nxgrw._base.parameters import heading_of
from nxgrw._cli.compare import comparison_in_words
from nxgrw._cli.inputs import (
    advice_on_one_draw,
    film_of,
    take_carriers_from,
)
from nxgrw._cli.report import Report, label_of, records, save_table, tail_advice
from nxgrw._cli.running import check_before_a_sweep, cluster
from nxgrw._physics.couplings.marks import count_of_estimates
from nxgrw._physics.diagnostics import missing_tail
from nxgrw._physics.energies.guests import GUEST_AXES, guests_in
from nxgrw._physics.material import Conditions, Material
from nxgrw._sources.film import Film
from nxgrw._sources.formats import GraphML, ToFeT
from nxgrw._studies.comparison import compare
from nxgrw._studies.conditions import REALISATION, conditions_of, varied
from nxgrw._studies.disorder_models import GaussianDisorderFit, gaussian_disorder_fit
from nxgrw._studies.measures import measure_for
from nxgrw._studies.poole_frenkel import PooleFrenkel, poole_frenkel
from nxgrw._studies.remarks import remarks_in
from nxgrw._studies.statistics import (
    dispersive_shares,
    draw_intervals,
    ensemble,
    has_estimated_couplings,
    is_of_draws,
)
from nxgrw._studies.store import flight_time_in
from nxgrw._studies.sweep import sweep
from nxgrw._transport.results import plain
from nxgrw._transport.summary import MOBILITY, aligned, bound, quantity
from nxgrw.plots._canvas import saved_panels
from nxgrw.plots._sweeps import mobility_against_each, mobility_against_length

# The flags that have the names of sweep's keywords.
_OF_A_SWEEP = inspect.signature(sweep).parameters


def run(options: Namespace) -> Report:
    check_before_a_sweep(options)
    _check_lattice_constant(options)
    # One kind of carrier is an option of the film, and only both make an axis.
    kinds = list(dict.fromkeys(options.carrier_type or [None]))
    options.carrier_type = checks.optional("carrier_type", kinds[0])
    film = film_of(options)
    options.carrier_type = kinds if len(kinds) > 1 else None
    # Only these can have ToFeT's settings, and others need not be read once more.
    has_settings = isinstance(film._source, ToFeT | GraphML) and options.length is None
    with collecting_warnings():
        is_flight = options.measure in ("tof", "transient", "kmc")
        take_carriers_from(film._load(None) if has_settings and is_flight else None, options)

    passed = {name: value for name, value in vars(options).items() if name in _OF_A_SWEEP}
    with cluster(options.scheduler) as executor:
        table = sweep(film, executor=executor, **passed)
    failed = int(table["error"].notna().sum())
    if failed == len(table):
        raise InputError(f"every point failed: {table['error'].iloc[0]}")

    if options.table:
        save_table(mean_mobilities(table), options.table)

    _remark_on_rows(options, film, table)
    fits = _fits(table)
    averaged = [name for name in (flight_time_in(table), "mobility") if name]
    disorder_fit = _disorder_fit(
        table, "ecdm" if options.dipolar else "egdm", options.lattice_constant
    )
    values = {
        "rows": records(table),
        **{name: records(ensemble(table, name)) for name in averaged},
        "poole_frenkel": [conditions | fit.to_dict() for conditions, fit in fits],
        "gaussian_disorder": None if disorder_fit is None else disorder_fit.to_dict(),
        "failed": failed,
    }
    text = "" if options.json else summary(table, fits, disorder_fit)
    if (ratios := _holes_over_electrons(table)) is not None:
        values["holes_over_electrons"] = records(ratios)
        text += "\n\n" + comparison_in_words(ratios, "holes", "electrons")

    def draw() -> None:
        plot = _chosen_plot(options, table)
        with saved_panels(options.plot) as (panel,):
            plot(table, ax=panel, field_unit=options.field_unit or "V/m")

    return Report(plain(values), text, int(failed > 0), draw if options.plot else None)


def _holes_over_electrons(table: pd.DataFrame) -> pd.DataFrame | None:
    if "carrier_type" in table:
        # Rows with no mobility simply have no ratio.
        with suppress(InputError):
            return compare(*(table[table["carrier_type"] == kind] for kind in ("hole", "electron")))
    return None


def _fits(table: pd.DataFrame) -> list[tuple[dict[str, Any], PooleFrenkel]]:
    fits = []
    others = [name for name in conditions_of(table) if name != "field"]
    for _, part in table.groupby(others, dropna=False):
        part.attrs = table.attrs
        # A series with fewer than three fields simply has no fit.
        with suppress(InputError):
            conditions, *_ = records(part[others])
            fits.append((conditions, poole_frenkel(part)))
    return fits


def _check_lattice_constant(options: Namespace) -> None:
    if options.lattice_constant is None:
        return
    checks.parameter("lattice_constant", options.lattice_constant)
    if options.measure not in ("material", "steady") or len(set(options.temperature or ())) < 2:
        raise InputError(
            "--lattice-constant is for the fit of a disorder model, which needs --measure material "
            "or steady, and several temperatures"
        )


def _disorder_fit(
    table: pd.DataFrame, model: str, held: float | str | None
) -> GaussianDisorderFit | None:
    if held is None and not {"temperature", "density"} <= set(varied(table)):
        return None
    try:
        return gaussian_disorder_fit(table, model=model, lattice_constant=held)
    except InputError as error:
        # Unless a fit was asked for, a table that does not suit one simply has none.
        if held is not None:
            warn(f"there is no fit for --lattice-constant: {error}")
        return None


def _chosen_plot(options: Namespace, table: pd.DataFrame) -> Callable[..., object]:
    def several(name: str) -> bool:
        return len(set(getattr(options, name) or ())) > 1

    def most_varied(*names: str) -> str:
        return max(names, key=lambda name: len(set(getattr(options, name) or ())))

    # Beside a longer axis, the guests only tell the curves apart.
    along = most_varied(*GUEST_AXES, "density", "field", "temperature", "length")
    if along in GUEST_AXES and several(along):
        return partial(plots.mobility_against_guests, along=along)
    if several("density"):
        return plots.mobility_against_density
    if several("length") and not (several("field") or several("temperature")):
        return mobility_against_length
    if options.disorder_scale and options.measure == "tof" and not several("field"):
        return plots.time_against_disorder
    if several("temperature") and not several("field"):
        return plots.mobility_against_temperature
    if several("field"):
        return plots.poole_frenkel
    for name in (
        "frame",
        "axis",
        "carriers",
        "permittivity",
        "disorder_scale",
        "carrier_type",
        "seed",
    ):
        if name in table and table[name].nunique() > 1:
            return partial(mobility_against_each, along=name)
    raise InputError(
        "--plot has nothing to draw against; give several values to --field or another flag"
    )


def _remark_on_rows(options: Namespace, film: Film, table: pd.DataFrame) -> None:
    """Report the rows' caveats and notes, and the remarks on the first point's film."""
    remarks = options.remarks
    first, *_ = records(table[table["error"].isna()])
    measure = measure_for(options.measure, options.length is not None)
    if "carrier_type" in first:
        film = film._of_carrier(first["carrier_type"])
    # Whatever reading has to say, it has said once.
    with collecting_warnings():
        loaded = film._load(first["frame"])
        material = film._realise(loaded, first["seed"], first["axis"], measure.electrodes)
    remarks.reading = material.reading
    remarks.estimated_couplings = count_of_estimates(material)

    for caveat in loaded.caveats if loaded else ():
        warn(caveat)
    caveats, notes = remarks_in(table["warning"])
    for caveat in caveats:
        record_warning(caveat)
    remarks.notes += notes
    if measure.is_estimate:
        return
    if len(table.drop_duplicates(list(REALISATION))) == 1:
        guests = guests_in(first)
        remarks.advice += advice_on_one_draw(film._but(guests=guests), first["seed"])
    if "transit_time" not in table and not ("density" in table and (table["density"] > 0).all()):
        remarks.advice += tail_advice(_missing_tail(material, table))


def _missing_tail(material: Material, table: pd.DataFrame) -> dict[str, float] | None:
    """The deep sites that this realisation lacks at its coldest and most disordered."""
    coldest = table["temperature"].min()
    widest = table["disorder_scale"].max()
    conditions = Conditions(
        temperature=None if pd.isna(coldest) else coldest,
        disorder_scale=None if pd.isna(widest) else widest,
    )
    return missing_tail(material.replace(conditions=conditions))


def mean_mobilities(table: pd.DataFrame) -> pd.DataFrame:
    """A row for each set of conditions, as a device simulator takes it."""
    means = ensemble(table).rename(columns={"mean": "mobility"}).drop(columns="median")
    if "density" in means:
        per_volume = ensemble(table, "density_cm3")["mean"].where(means["density"] > 0, 0.0)
        means.insert(means.columns.get_loc("density") + 1, "density_cm3", per_volume)
    for name in ("mobility_low", "mobility_high"):
        if name in table:
            means[name] = ensemble(table, name)["mean"]
    # The long text goes last.
    return means.assign(warning=means.pop("warning"))


def _spread(row: dict[str, Any], digits: int = 6) -> str:
    error = "" if row["standard_error"] is None else f" ± {row['standard_error']:.2g}"
    return ("none" if row["mean"] is None else f"{row['mean']:.{digits}g}") + error


def _range(ends: Floats, digits: int) -> str:
    low, high = ends
    return "none" if pd.isna(low) else f"{low:.{digits}g} to {high:.{digits}g}"


def _kind_of_current(dispersive_share: float) -> str:
    if pd.isna(dispersive_share):
        return "no kink"
    whole = {0.0: "not dispersive", 1.0: "dispersive"}
    return whole.get(dispersive_share, f"dispersive in {dispersive_share:.0%}")


def _results(table: pd.DataFrame) -> str:
    """The table of means in words, with a row for each set of conditions."""
    estimated = "mobility_low" in table
    mobilities = records(ensemble(table))
    time = flight_time_in(table)
    counted = records(ensemble(table, time)) if time else mobilities
    names = varied(table) or ["field"]
    columns = {}
    for name in names:
        columns[heading_of(name)] = [label_of(row[name]) for row in mobilities]

    # The means over the realisations, and then how those scatter.
    columns["samples"] = [row["realisations"] for row in counted]
    digits = 3 if estimated or "transit_time" in table else 6
    if time:
        columns[f"{time} (s)"] = [_spread(row, digits) for row in counted]
    columns[f"mobility ({MOBILITY})"] = [_spread(row, digits) for row in mobilities]
    if estimated:
        ends = mean_mobilities(table)[["mobility_low", "mobility_high"]].to_numpy()
        columns["one box's 95 % interval"] = [_range(pair, digits=2) for pair in ends]
    else:
        columns["median mobility"] = [quantity(r["median"], otherwise="none") for r in mobilities]
    if is_of_draws(table):
        has_mobility = table["mobility"].notna().any()
        name = time if time and not has_mobility else "mobility"
        intervals = draw_intervals(table, name)
        columns[f"95 % of the draws' {name}"] = [_range(pair, digits=3) for pair in intervals]
    if "dispersive" in table:
        columns["photocurrent"] = list(map(_kind_of_current, dispersive_shares(table)))
    return aligned([list(columns), *zip(*columns.values(), strict=True)])


def summary(
    table: pd.DataFrame,
    fits: list[tuple[dict[str, Any], PooleFrenkel]],
    disorder_fit: GaussianDisorderFit | None,
) -> str:
    """The sweep in words.

    Each of the `fits` comes with the conditions of its series.
    """
    lines = [_results(table), "", *_accuracy(table)]
    if len(table) > len(ensemble(table)):
        lines.append("Times add, so the mobility is the harmonic mean over the samples.")
    if is_of_draws(table):
        lines.append(
            "Each seed is one draw of the true film, so their spread is an estimate; "
            "--seed 1..200 gives a good one."
        )
    for conditions, fit in fits:
        series = "".join(
            f", {heading_of(n)} {label_of(conditions[n])}" for n in varied(table, "field")
        )
        lines.append(
            f"Poole-Frenkel fit{series}: "
            f"mu_0 = {fit.mu_0:.3g} ± {fit.mu_0_error:.2g} {MOBILITY}, "
            f"beta = {fit.beta:.3g} ± {fit.beta_error:.2g} sqrt(m/V), "
            f"R² = {quantity(fit.r_squared)}"
        )
        lines.append(f"  It {fit._validity()}.")
    lines += dict.fromkeys(f"Note: {fit.note}." for _, fit in fits if fit.note)
    if disorder_fit is not None:
        notes = {"note": disorder_fit.note} if disorder_fit.note else {}
        lines += ["", aligned((disorder_fit._rows() | notes).items())]
    return "\n".join(lines)


def _accuracy(table: pd.DataFrame) -> list[str]:
    if has_estimated_couplings(table):
        return ["Couplings are estimated, so no result has an error bound."]
    if "tau" in table:
        return [f"error bound of every time: {bound(table['error_bound'].max())}"]
    if "tau_transit" in table:
        return ["These are sampled, not proven. Each ± is a standard error."]
    if "transit_time" in table:
        missing = table["no_kink"].notna().sum()
        lacking = f" Points with no kink: {missing}." if missing else ""
        if "mobility_low" in table:
            return [f"These are estimates, not proofs, from the kinks of photocurrents.{lacking}"]
        return [f"These are read off the kinks of photocurrents, with no error bound.{lacking}"]
    if "mobility_low" in table:
        return ["These are estimates, not proofs. They assume a Gaussian tail of site energies."]
    lines = []
    worst = table["mobility_error_bound"].max()
    if pd.notna(worst):
        lines.append(f"error bound of every one-carrier mobility: {bound(worst)}")
    worst = table["equation_error"].max()
    if pd.notna(worst):
        lines.append(
            f"Densities are in mean field, not proven; it was solved to about {worst:.0e}."
        )
    return lines
