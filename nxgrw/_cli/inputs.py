"""From the shared options to a material, and checks of the outputs before any work."""

from argparse import Namespace
from pathlib import Path

from nxgrw import datasets
from nxgrw._base.errors import DataWarning, InputError, warn
from nxgrw._base.files import PathLike, check_writable
from nxgrw._io.attributes import TOFET_SETTINGS
from nxgrw._io.tables.options import FilmKeywords
from nxgrw._physics.couplings.marks import count_of_estimates, has_estimates, warn_of_one_draw
from nxgrw._physics.energies.guests import guests_in
from nxgrw._physics.material import Material
from nxgrw._physics.rates.computing import with_changes
from nxgrw._physics.rates.consistency import with_rates_examined, with_usable_rates
from nxgrw._sources.film import Electrodes, Film
from nxgrw._transport.experiment import Experiment, set_up
from nxgrw._transport.notes import notes_on
from nxgrw.plots._canvas import check_figure_path

# The flags that have the names of Film's keywords.
_OF_A_FILM = (*(Film.__init__.__kwdefaults__ or ()), *FilmKeywords.__annotations__)


def _files(options: Namespace) -> list[PathLike]:
    if not options.files and options.example:
        # Kept, since fetching it checks its hash.
        options.files = [datasets.thiophene_file()]
    return options.files  # type: ignore[no-any-return]


def film_of(options: Namespace) -> Film:
    if options.dipolar and options.correlated:
        raise InputError("--correlated and --dipolar are two models of correlation; give one")
    given = {name: getattr(options, name) for name in _OF_A_FILM}
    if options.dipolar:
        given["correlated"] = "dipolar"
    return Film(options.lattice or _files(options), **given)


def material_of(
    options: Namespace,
    electrodes: Electrodes,
    rates_needed: bool = True,
    *,
    as_given: bool = False,
    for_estimate: bool = False,
    admits_doubts: bool = False,
) -> Material:
    """The material that a command's options describe.

    With errors in the data it is one draw of the true film, unless it is wanted `as_given`.

    An estimate for the material deals with errors, guests and a dipolar correlation itself.
    """
    film = film_of(options)._but(admits_doubts=admits_doubts)
    film._require_use_of_thickness(electrodes)
    has_errors = film._errors is not None
    if not for_estimate:
        film._require_use_of_tail()
        film = film._but(guests=guests_in(vars(options)))
    if as_given or for_estimate:
        film = film._but(errors=None)
    elif film._errors is not None:
        warn(
            f"this is one draw of the true film, with --seed {options.seed or 0}; nxgrw sweep "
            "gives the spread over many"
        )
    loaded = film._load(options.frame, rates_needed)
    # Monte Carlo has a use of its own for the seed.
    if options.seed and not (
        film._is_random(loaded) or (has_errors and not for_estimate) or options.command == "kmc"
    ):
        raise InputError(
            "--seed draws energies, guests, errors or couplings, and none are drawn here"
            + ("; an estimate's own is --sampling-seed" if for_estimate else "")
        )
    material = realised(options, film, loaded, electrodes, rates_needed)
    if rates_needed and not for_estimate:
        options.remarks.advice += advice_on_one_draw(film, options.seed or 0)
    if rates_needed and not (as_given or for_estimate):
        warn_of_one_draw(material, "nxgrw tof, steady and sweep give an interval")
    return material


def advice_on_one_draw(film: Film, seed: int) -> list[str]:
    drawn = []
    if film._grow is not None or (film._disorder is not None and film._disorder.sigma > 0):
        drawn.append("the site energies")
    if film._guests is not None and 0 < film._guests.share < 1:
        drawn.append("the guests' places")
    if not drawn:
        return []
    return [
        f"this is for one random draw of {' and '.join(drawn)} (--seed {seed}), and others differ; "
        "nxgrw sweep --seed 0..19 averages over twenty"
    ]


def realised(
    options: Namespace,
    film: Film,
    loaded: Material | None,
    electrodes: Electrodes,
    rates_needed: bool = True,
) -> Material:
    """The film for the options' seed, at their conditions."""
    # A stored film keeps its draw of the couplings, unless another is asked for.
    film = film._but(keeps_stored_draw=options.seed is None)
    material = film._realise(loaded, options.seed or 0, options.axis, electrodes)
    changes = {
        name: getattr(options, name) for name in ("temperature", "field", "law", "disorder_scale")
    }
    has_energies = material.energies is not None or material.energy_differences is not None
    incomplete = not has_energies or material.couplings is None or material.reorganizations is None
    is_changed = any(value is not None for value in changes.values())
    if not is_changed:
        material = (with_rates_examined if film._admits_doubts else with_usable_rates)(material)
    if (rates_needed or not incomplete or is_changed) and not material.doubts:
        material = with_changes(material, **changes)
    remark_on(options, material, electrodes)
    return material


def remark_on(options: Namespace, material: Material, electrodes: Electrodes) -> None:
    options.remarks.reading = material.reading
    options.remarks.estimated_couplings = count_of_estimates(material)
    for caveat in material.caveats:
        warn(caveat, DataWarning)
    options.remarks.notes += notes_on(material, is_bulk=electrodes is Electrodes.NONE)


def take_carriers_from(material: Material | None, options: Namespace) -> None:
    """Fill in the carriers and their permittivity from ToFeT's settings, unless flags do."""
    for name, attribute in TOFET_SETTINGS.items():
        if getattr(options, name) is None and material is not None:
            setattr(options, name, material.extras.get(attribute))
    if options.carriers is None:
        options.carriers = 1


def bulk_of(options: Namespace, *, as_given: bool = False, for_estimate: bool = False) -> Material:
    return material_of(options, Electrodes.NONE, as_given=as_given, for_estimate=for_estimate)


def experiment_of(
    options: Namespace, physics_needed: bool = False, *, as_given: bool = False
) -> Experiment:
    material = material_of(options, Electrodes.NEEDED, as_given=as_given)
    take_carriers_from(material, options)
    if not (physics_needed or has_estimates(material)) and options.permittivity is None:
        material = material.with_rates_alone()
    return set_up(material, None, None, options.carriers, options.permittivity)


def check_not_input(options: Namespace, path: PathLike) -> None:
    output = check_writable(path)
    measured = [options.measured] if "measured" in options else []
    for file in map(Path, [*_files(options), *measured]):
        if output.exists() and file.exists() and output.samefile(file):
            raise InputError(f"cannot write {path}: it is an input, and inputs are never changed")


def check_outputs(options: Namespace, table: PathLike | None = None) -> None:
    if table is not None:
        from nxgrw._io.tables.writing import check_table_suffix

        check_not_input(options, table)
        check_table_suffix(table)
    if getattr(options, "plot", None) is not None:
        check_not_input(options, options.plot)
        check_figure_path(options.plot)
