"""nxgrw sweep"""

import dataclasses
import logging
from argparse import Namespace
from collections.abc import Callable, Iterator
from concurrent.futures import Executor
from contextlib import contextmanager, suppress
from functools import partial
from pathlib import Path
from typing import Any

import pandas as pd

from nxgrw import plots
from nxgrw._base.errors import InputError, collecting_warnings, import_extra, record_warning, warn
from nxgrw._cli.commands.sweep.summary import mean_mobilities, records, summary
from nxgrw._cli.inputs import (
    advice_on_one_draw,
    check_not_input,
    check_outputs,
    film_of,
    take_carriers_from,
)
from nxgrw._cli.report import Report, save_table, tail_advice
from nxgrw._physics.couplings.marks import count_of_estimates
from nxgrw._physics.energies.density_of_states import missing_tail
from nxgrw._physics.material import Conditions, Material
from nxgrw._sources.film import Film, recipe_of
from nxgrw._sources.kinds.graphml import GraphML
from nxgrw._sources.kinds.tofet import ToFeT
from nxgrw._studies.conditions import REALISATION, conditions_of, varied
from nxgrw._studies.disorder_models import GaussianDisorderFit, check_spacing, gaussian_disorder_fit
from nxgrw._studies.measures import guests_at, measure_for
from nxgrw._studies.poole_frenkel import PooleFrenkel, poole_frenkel
from nxgrw._studies.remarks import remarks_in
from nxgrw._studies.statistics import ensemble
from nxgrw._studies.store import PARAMETERS
from nxgrw._studies.sweep import sweep
from nxgrw._transport.results import plain
from nxgrw.plots._canvas import saved_panels
from nxgrw.plots._curves import mobility_against_length

# A wrong address gives no answer at all, so this is how long it takes to be refused.
_CONNECTION_SECONDS = 10
_OTHER_OPTIONS = (
    "measure",
    "length",
    "true_sigma",
    "law",
    "rtol",
    "output",
    "workers",
    "precision",
    "sampling_seed",
    "guest_sigma",
)


def run(options: Namespace) -> Report:
    check_outputs(options, options.table)
    if options.output:
        check_not_input(options, options.output)
        if options.table and Path(options.table).resolve() == Path(options.output).resolve():
            raise InputError("--table and --output need two files")
    if options.scheduler and options.workers is not None:
        raise InputError("--workers is for local processes; leave it out with --scheduler")
    _check_lattice_constant(options)
    film = film_of(options)
    recipe = recipe_of(film)
    # Only these can have ToFeT's settings, and others need not be read once more.
    has_settings = isinstance(recipe.source, ToFeT | GraphML) and options.length is None
    with collecting_warnings():
        is_flight = options.measure in ("tof", "transient")
        take_carriers_from(recipe.load(None) if has_settings and is_flight else None, options)

    passed = {name: getattr(options, name) for name in (*PARAMETERS, *_OTHER_OPTIONS)}
    with _cluster(options.scheduler) as executor:
        table = sweep(film, executor=executor, **passed)
    failed = int(table["error"].notna().sum())
    if failed == len(table):
        raise InputError(f"every point failed: {table['error'].iloc[0]}")

    if options.table:
        save_table(mean_mobilities(table), options.table)

    _remark_on_rows(options, film, table)
    fits = _fits(table)
    averaged = [name for name in ("tau", "mobility") if name in table]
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

    def draw() -> None:
        plot = _chosen_plot(options)
        with saved_panels(options.plot) as (panel,):
            plot(table, ax=panel)

    return Report(plain(values), text, int(failed > 0), draw if options.plot else None)


@contextmanager
def _cluster(address: str | None) -> Iterator[Executor | None]:
    if address is None:
        yield None
        return
    distributed = import_extra("distributed", "dask")
    try:
        client = distributed.Client(address, timeout=_CONNECTION_SECONDS, set_as_default=False)
    except (OSError, ValueError) as error:
        raise InputError(f"no Dask scheduler answers at {address} ({error})") from error
    # Dask logs a traceback for each task of a lost scheduler; the rows say it once.
    logging.getLogger("distributed").setLevel(logging.CRITICAL)
    try:
        yield client.get_executor(pure=False)
    finally:
        with suppress(Exception):
            client.close(_CONNECTION_SECONDS)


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
    check_spacing(options.lattice_constant)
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


def _chosen_plot(options: Namespace) -> Callable[..., object]:
    def several(name: str) -> bool:
        return len(set(getattr(options, name) or ())) > 1

    def most_varied(*names: str) -> str:
        return max(names, key=lambda name: len(set(getattr(options, name) or ())))

    # Beside a longer axis, the guests only tell the curves apart.
    along = most_varied("guests", "guest_depth", "density", "field", "temperature", "length")
    if along in ("guests", "guest_depth") and several(along):
        return partial(plots.mobility_against_guests, along=along)
    if several("density"):
        return plots.mobility_against_density
    if several("length") and not (several("field") or several("temperature")):
        return mobility_against_length
    if options.disorder_scale and options.measure == "tof" and not several("field"):
        return plots.time_against_disorder
    if several("temperature") and not several("field"):
        return plots.mobility_against_temperature
    if any(options.field or ()):
        return plots.poole_frenkel
    raise InputError(
        "--plot draws against --density, --field, --temperature, --guests or --disorder-scale; "
        "sweep one"
    )


def _remark_on_rows(options: Namespace, film: Film, table: pd.DataFrame) -> None:
    """The rows have their caveats and notes. The other remarks are on the first point's film."""
    remarks = options.remarks
    recipe = recipe_of(film)
    first, *_ = records(table[table["error"].isna()])
    measure = measure_for(options.measure, options.length is not None)
    # Whatever reading has to say, it has said once.
    with collecting_warnings():
        loaded = recipe.load(first["frame"])
        material = recipe.realise(loaded, first["seed"], first["axis"], measure.electrodes)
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
        guests = guests_at(first, {"guests": {"sigma": options.guest_sigma}})
        remarks.advice += advice_on_one_draw(
            dataclasses.replace(recipe, guests=guests), first["seed"]
        )
    if "transit_time" not in table and not ("density" in table and (table["density"] > 0).all()):
        remarks.advice += tail_advice(_missing_tail(material, table))


def _missing_tail(material: Material, table: pd.DataFrame) -> dict[str, float] | None:
    """For this realisation at its coldest and most disordered."""
    coldest = table["temperature"].min()
    widest = table["disorder_scale"].max()
    conditions = Conditions(
        temperature=None if pd.isna(coldest) else coldest,
        disorder_scale=None if pd.isna(widest) else widest,
    )
    return missing_tail(material.replace(conditions=conditions))
