"""nxgrw info: what a material holds, and its doubts."""

import itertools
from argparse import Namespace
from typing import Any

import numpy as np

from nxgrw._cli.inputs import check_outputs, film_of, material_of
from nxgrw._cli.report import Report, tail_advice
from nxgrw._physics.diagnostics import summarise
from nxgrw._physics.energies.energy_fit import fit_energies
from nxgrw._sources.film import Electrodes
from nxgrw._transport.results import plain
from nxgrw._transport.summary import aligned, traps_in_words
from nxgrw.plots._canvas import saved_panels
from nxgrw.plots._energies import draw_correlation, draw_distribution

_UNITS = {"energy": "eV", "coupling": "eV", "reorganization": "eV", "distance": "nm", "rate": "1/s"}
_STATISTICS = ("min", "median", "max", "mean", "std")


def run(options: Namespace) -> Report:
    check_outputs(options)
    material = material_of(options, Electrodes.IF_ASKED, rates_needed=False, admits_doubts=True)
    facts = summarise(material)

    def draw() -> None:
        model = fit_energies(material, "--plot")
        with saved_panels(options.plot, 2) as (left, right):
            draw_distribution(left, model)
            draw_correlation(right, model)

    facts["frames"] = film_of(options)._source.frames()
    facts["reading"] = material.reading

    suspicious = aligned(("suspicious:", finding) for finding in facts["suspicious"])
    blocks = [
        _contents(facts),
        _spreads(facts),
        *_traps(facts["energy_statistics"]),
        *_fitted(facts["energy_statistics"]),
        suspicious or "Nothing looks suspicious.",
    ]
    if not material.doubts:
        converts = "the box's mobility with no field"
        options.remarks.advice += tail_advice(facts["missing_tail"], converts)
    return Report(plain(facts), "\n\n".join(blocks), draw=draw if options.plot else None)


def _contents(facts: dict[str, Any]) -> str:
    electrodes = f"{facts['sources']:,} sources and {facts['sinks']:,} sinks"
    largest = f"the largest has {facts['largest_component']:,} sites"
    species = ", ".join(f"{name} ({count:,})" for name, count in facts["species"].items())
    unnamed = facts["sites"] - sum(facts["species"].values())
    if species and unnamed:
        species += f", and {unnamed:,} not named"
    vectors = [", ".join(f"{x:.6g}" for x in vector) for vector in facts["cell"] or ()]
    periodic = ", ".join(itertools.compress("xyz", facts["periodic"]))
    rows = {
        "sites": f"{facts['sites']:,}, with {electrodes}",
        "pairs": f"{facts['pairs']:,} ({facts['arcs']:,} arcs)",
        "components": f"{facts['components']:,}; {largest}",
        "species": species or "not named",
        "cell (nm)": " ".join(f"({vector})" for vector in vectors) or "none",
        "periodic": periodic or "no",
        "carrier type": facts["carrier_type"],
    }
    estimates = facts["estimated_couplings"]
    if estimates:
        rows["couplings"] = (
            f"{estimates['known']:,} known, and {estimates['estimated']:,} estimated"
        )
        if estimates["from"]:
            rows["couplings"] += f" from {estimates['from']}"
    if facts["frames"]:
        rows["frames"] = ", ".join(map(str, facts["frames"]))
    return aligned(rows.items())


def _spreads(facts: dict[str, Any]) -> str:
    rows: list[tuple[str, ...]] = [("", *_STATISTICS)]
    for name, unit in _UNITS.items():
        if facts[name]:
            numbers = (f"{facts[name][statistic]:.4g}" for statistic in _STATISTICS)
            rows.append((f"{name} ({unit})", *numbers))
    return aligned(rows)


def _traps(statistics: dict[str, Any] | None) -> list[str]:
    if statistics is None or not statistics["traps"]:
        return []
    return [f"Traps, which are left out of the fit: {traps_in_words(statistics['traps'])}."]


def _fitted(statistics: dict[str, Any] | None) -> list[str]:
    if statistics is None or not any(kind["sigma"] for kind in statistics["species"]):
        return []
    rows = [("fitted energies", "mean (eV)", "sigma (eV)")]
    others = "the other sites" if statistics["traps"] else "all sites"
    unnamed = others if len(statistics["species"]) == 1 else "not named"
    for kind in statistics["species"]:
        rows.append((kind["name"] or unnamed, f"{kind['mean']:.4g}", f"{kind['sigma']:.4g}"))
    curve = statistics["correlation"]
    if curve is None or not any(curve["fitted"]):
        return [f"{aligned(rows)}\nNo correlation with distance was found."]
    # Up to seven bins, more of them at short distances.
    shown = np.unique(np.geomspace(2, len(curve["distance"]), 7).astype(int)) - 1
    labels = {"distance": "distance (nm)", "measured": "correlation", "fitted": "fitted"}
    lines = []
    for key, label in labels.items():
        cells = [f"{curve[key][place]:.2f}" for place in shown]
        lines.append((label, *cells))
    return [aligned(rows), aligned(lines)]
