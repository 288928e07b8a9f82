"""nxgrw info"""

from argparse import Namespace

from nxgrw._cli.inputs import film_of, material_of
from nxgrw._cli.report import Report, aligned, tail_note
from nxgrw._physics.diagnostics import summarise
from nxgrw._sources.film import Electrodes, recipe_of
from nxgrw._transport.results import plain

_UNITS = {"energy": "eV", "coupling": "eV", "reorganization": "eV", "distance": "nm", "rate": "1/s"}
_STATISTICS = ("min", "median", "max", "mean", "std")


def run(options: Namespace) -> Report:
    facts = summarise(material_of(options, Electrodes.IF_ASKED, rates_needed=False))
    facts["frames"] = recipe_of(film_of(options)).source.frames()
    vectors = ("(" + ", ".join(f"{x:.6g}" for x in vector) + ")" for vector in facts["cell"] or ())
    rows = [
        (
            "sites",
            f"{facts['sites']:,}, with {facts['sources']:,} sources and {facts['sinks']:,} sinks",
        ),
        ("pairs", f"{facts['pairs']:,} ({facts['arcs']:,} arcs)"),
        (
            "components",
            f"{facts['components']:,}; the largest has {facts['largest_component']:,} sites",
        ),
        (
            "species",
            ", ".join(f"{name} ({n:,})" for name, n in facts["species"].items()) or "not named",
        ),
        ("cell (nm)", " ".join(vectors) or "none"),
        (
            "periodic",
            ", ".join(a for a, flag in zip("xyz", facts["periodic"], strict=True) if flag) or "no",
        ),
        ("carrier type", facts["carrier_type"]),
    ]
    if facts["frames"]:
        rows.append(("frames", ", ".join(map(str, facts["frames"]))))
    spreads = [
        (f"{name} ({unit})", *(f"{facts[name][statistic]:.4g}" for statistic in _STATISTICS))
        for name, unit in _UNITS.items()
        if facts[name]
    ]
    doubts = (
        aligned(("suspicious:", doubt) for doubt in facts["suspicious"])
        or "Nothing looks suspicious."
    )
    text = "\n\n".join((aligned(rows), aligned([("", *_STATISTICS), *spreads]), doubts))
    return Report(plain(facts), text + tail_note(facts["missing_tail"]))
