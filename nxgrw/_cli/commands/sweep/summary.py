"""A sweep's table, in words."""

from typing import Any

import pandas as pd

from nxgrw._base.arrays import Floats
from nxgrw._studies.conditions import varied
from nxgrw._studies.disorder_models import GaussianDisorderFit
from nxgrw._studies.poole_frenkel import PooleFrenkel
from nxgrw._studies.statistics import (
    dispersive_shares,
    draw_intervals,
    ensemble,
    has_estimated_couplings,
    is_of_draws,
)
from nxgrw._transport.summary import MOBILITY, aligned, bound, quantity

_HEADINGS = {
    "temperature": "temperature (K)",
    "field": "field (V/m)",
    "length": "length (nm)",
    "disorder_scale": "disorder scale",
    "density": "carriers per site",
    "guests": "share of guests",
    "guest_depth": "guests' depth (eV)",
}


def records(table: pd.DataFrame) -> list[dict[str, Any]]:
    return list(table.astype(object).where(table.notna(), None).to_dict("records"))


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


def _label(value: object) -> str:
    if value is None:
        return "none"
    return f"{value:.6g}" if isinstance(value, float) else str(value)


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
    """A row for each set of conditions."""
    estimated = "mobility_low" in table
    mobilities = records(ensemble(table))
    counted = records(ensemble(table, "tau")) if "tau" in table else mobilities
    names = varied(table) or ["field"]
    columns = {}
    for name in names:
        columns[_HEADINGS.get(name, name)] = [_label(row[name]) for row in mobilities]

    # The means over the realisations, and then how those scatter.
    columns["samples"] = [row["realisations"] for row in counted]
    if "tau" in table:
        columns["tau (s)"] = list(map(_spread, counted))
    digits = 3 if estimated or "transit_time" in table else 6
    columns[f"mobility ({MOBILITY})"] = [_spread(row, digits) for row in mobilities]
    if estimated:
        ends = mean_mobilities(table)[["mobility_low", "mobility_high"]].to_numpy()
        columns["one box's 95 % interval"] = [_range(pair, digits=2) for pair in ends]
    else:
        columns["median mobility"] = [quantity(r["median"], otherwise="none") for r in mobilities]
    if is_of_draws(table):
        has_mobility = table["mobility"].notna().any() or "tau" not in table
        name = "mobility" if has_mobility else "tau"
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
    """Each of the `fits` comes with the conditions of its series."""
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
            f", {_HEADINGS.get(n, n)} {_label(conditions[n])}" for n in varied(table, "field")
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
