"""nxgrw dimers: the pairs of molecules whose couplings are most worth computing."""

from argparse import Namespace
from pathlib import Path

from nxgrw._base import checks
from nxgrw._base.errors import InputError
from nxgrw._base.parameters import flag_of
from nxgrw._cli.estimates import errors_of
from nxgrw._cli.inputs import film_of, realised
from nxgrw._cli.report import Report
from nxgrw._io.atoms.dimers import formulas_of, write_dimer_files
from nxgrw._physics.couplings.estimates import (
    dimers_of,
    obstacle,
    spread_over_lengths,
    with_gaps_marked,
)
from nxgrw._physics.data_errors.stated import DataErrors
from nxgrw._physics.energies.disorder import generator
from nxgrw._physics.energies.guests import GUEST_OPTIONS
from nxgrw._physics.material import Material
from nxgrw._sources.film import Electrodes, Film
from nxgrw._sources.formats import Morphology
from nxgrw._transport.summary import aligned
from nxgrw._transport.uncertainty.draws import data_uncertainty
from nxgrw._transport.uncertainty.result import DataUncertainty

_ELECTRODES = {"tof": Electrodes.NEEDED, "steady": Electrodes.NONE}


def run(options: Namespace) -> Report:
    count = checks.count("--count", options.count)
    with _film(options)._opened() as film:
        assert isinstance(film._source, Morphology)
        material = film._as_read(options.frame, needs_rates=False)
        molecules = film._source.molecules(options.frame)
    assert material is not None
    if not len(material.tails):
        raise InputError("there are no pairs to choose from; find them with --cutoff")
    dimers = dimers_of(material)
    known = int(dimers.is_known.sum())
    if dimers.is_known.all():
        raise InputError(f"all {known:,} couplings are known; a longer --cutoff finds more pairs")

    formulas = formulas_of(molecules, material)
    rows = {
        "molecules": ", ".join(f"{formula} ({number:,})" for formula, number in formulas.items()),
        "couplings": f"{known:,} of {len(dimers.arcs):,} are known",
    }
    result = None
    if obstacle(dimers):
        chosen = spread_over_lengths(dimers, count, generator(options.seed or 0))
        pairs = material.take_arcs(dimers.arcs[chosen])
        options.remarks.reading = material.reading
        why = "spread over the lengths"
    else:
        pairs, result = _ranked(options, film, material, count)
        rows |= result._rows_of_true_film()
        why = f"which cause {result.pairs_worth_computing.head(count).sum():.0%} of the variance"
    table = write_dimer_files(molecules, pairs, options.output)

    rows["written"] = f"{len(pairs.tails):,} dimers, {why}"
    rows["next"] = f"enter their couplings in {table}, in eV, and give it beside these files"
    values = {
        "dimers": len(pairs.tails),
        "table": str(table),
        "formulas": formulas,
        "known": known,
        "pairs": len(dimers.arcs),
        "data_uncertainty": None if result is None else result.to_dict(),
    }
    return Report(values, aligned(rows.items()))


def _film(options: Namespace) -> Film:
    if Path(options.output).is_file():
        raise InputError(f"--output is a folder, and {options.output} is a file")
    for name in ("repeat", "grow", *GUEST_OPTIONS):
        if getattr(options, name) is not None:
            flag = flag_of(name)
            raise InputError(f"dimers are the molecules of the file, so {flag} does not apply")
    film = film_of(options)
    if not isinstance(film._source, Morphology):
        raise InputError(
            "dimers need a file of atoms; without one, nxgrw tof --estimate-couplings --json lists "
            "the pairs worth computing"
        )
    film._require_use_of_thickness(_ELECTRODES[options.measure])
    film._require_use_of_tail()
    return film._but(errors=None, estimates_couplings=True)


def _ranked(
    options: Namespace, film: Film, material: Material, count: int
) -> tuple[Material, DataUncertainty]:
    if material.reorganizations is None and options.law != "miller-abrahams":
        raise InputError("ranking the pairs needs λ; give it with --reorganization, or in a table")
    electrodes = _ELECTRODES[options.measure]
    realisation = realised(options, film, with_gaps_marked(material), electrodes)
    errors = errors_of(options) or DataErrors()
    result = data_uncertainty(realisation, errors, options.measure, seed=options.seed or 0)
    if not result.estimated_couplings:
        raise InputError("all couplings of this slab are known; --measure steady takes the others")
    return realisation.take_arcs(result._ranked_arcs[:count]), result
