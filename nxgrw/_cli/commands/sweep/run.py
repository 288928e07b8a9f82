"""nxgrw sweep"""

import logging
from argparse import Namespace
from collections.abc import Iterator
from contextlib import contextmanager, suppress
from typing import Any

import pandas as pd

from nxgrw import plots
from nxgrw._base.errors import InputError, import_extra
from nxgrw._cli.inputs import check_not_input, check_outputs, film_of
from nxgrw._cli.report import Report, aligned, bound, quantity
from nxgrw._studies.statistics import CONDITIONS, ensemble, poole_frenkel, varied
from nxgrw._studies.store import PARAMETERS
from nxgrw._studies.sweep import sweep
from nxgrw._transport.results import plain
from nxgrw.plots._canvas import saved_panels

_HEADINGS = {
    "temperature": "temperature (K)",
    "field": "field (V/m)",
    "disorder_scale": "disorder scale",
}
_CONNECTION_SECONDS = 10


def run(options: Namespace) -> Report:
    check_outputs(options)
    if options.output:
        check_not_input(options, options.output)
    if options.plot and not (any(options.field or ()) or options.disorder_scale):
        raise InputError("--plot draws against --field or --disorder-scale; sweep one of them")
    if options.scheduler and options.workers:
        raise InputError("--workers is for local processes; leave it out with --scheduler")
    film = film_of(options)
    passed = {
        name: getattr(options, name) for name in (*PARAMETERS, "law", "rtol", "output", "workers")
    }
    with _cluster(options.scheduler) as executor:
        table = sweep(film, executor=executor, **passed)
    failed = int(table["error"].notna().sum())
    if failed == len(table):
        raise InputError(f"every point failed: {table['error'].iloc[0]}")
    if options.plot:
        with saved_panels(options.plot) as (panel,):
            by_disorder = "field" not in varied(table) and options.disorder_scale
            (plots.time_against_disorder if by_disorder else plots.poole_frenkel)(table, ax=panel)
    times, mobilities, fits = ensemble(table, "tau"), ensemble(table, "mobility"), _fits(table)
    values = {
        "rows": _records(table),
        "tau": _records(times),
        "mobility": _records(mobilities),
        "poole_frenkel": fits,
        "failed": failed,
    }
    return Report(plain(values), _summary(table, times, mobilities, fits), status=int(failed > 0))


@contextmanager
def _cluster(address: str | None) -> Iterator[Any]:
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


def _records(table: pd.DataFrame) -> list[dict[str, Any]]:
    return list(table.astype(object).where(table.notna(), None).to_dict("records"))


def _fits(table: pd.DataFrame) -> list[dict[str, Any]]:
    fits = []
    others = [name for name in CONDITIONS if name != "field"]
    for _, part in table.groupby(others, dropna=False):
        # A series with fewer than three fields simply has no fit.
        with suppress(InputError):
            fits.append(_records(part[others])[0] | poole_frenkel(part).to_dict())
    return fits


def _summary(
    table: pd.DataFrame, times: pd.DataFrame, mobilities: pd.DataFrame, fits: list[dict[str, Any]]
) -> str:
    def label(value: Any) -> str:
        return f"{value:.6g}" if isinstance(value, float) else str(value)

    def spread(row: dict[str, Any]) -> str:
        error = "" if row["standard_error"] is None else f" ± {row['standard_error']:.2g}"
        return quantity(row["mean"], otherwise="none") + error

    names = varied(table) or ["field"]
    rows = [
        [
            *(_HEADINGS.get(n, n) for n in names),
            "samples",
            "tau (s)",
            "mobility (cm²/(V s))",
            "median mobility",
        ]
    ]
    for time, mobility in zip(_records(times), _records(mobilities), strict=True):
        median = quantity(mobility["median"], otherwise="none")
        rows.append(
            [
                *(label(time[n]) for n in names),
                time["realisations"],
                spread(time),
                spread(mobility),
                median,
            ]
        )
    lines = [aligned(rows), "", f"error bound of every time: {bound(table['error_bound'].max())}"]
    for fit in fits:
        series = "".join(f", {_HEADINGS.get(n, n)} {label(fit[n])}" for n in varied(table, "field"))
        lines.append(
            f"Poole-Frenkel fit{series}: "
            f"mu_0 = {fit['mu_0']:.3g} ± {fit['mu_0_error']:.2g} cm²/(V s), "
            f"beta = {fit['beta']:.3g} ± {fit['beta_error']:.2g} sqrt(m/V), "
            f"R² = {quantity(fit['r_squared'])}"
        )
    lines += dict.fromkeys(f"Note: {fit['note']}." for fit in fits if fit["note"])
    return "\n".join(lines)
