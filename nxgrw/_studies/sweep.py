"""A mobility over a grid of conditions and realisations."""

import itertools
import math
from collections.abc import Callable, Iterator
from concurrent.futures import Executor
from contextlib import closing
from functools import partial
from typing import Any

import numpy as np
import pandas as pd

from nxgrw._base import checks
from nxgrw._base.errors import Error, InputError, collecting_warnings, warn
from nxgrw._base.files import PathLike
from nxgrw._base.memory import require_memory
from nxgrw._base.progress import Progress, show_progress
from nxgrw._engine.routes import check_request
from nxgrw._io.attributes import attributes_of
from nxgrw._physics.constants import AXES
from nxgrw._physics.laws import resolve_law
from nxgrw._physics.material import Material
from nxgrw._physics.rates import is_builtin, sideways_field, with_changes
from nxgrw._sources.film import Electrodes, Recipe, recipe_of
from nxgrw._studies import scheduling
from nxgrw._studies.measures import MEASURES, Measure
from nxgrw._studies.store import Row, Store, key_of, to_table
from nxgrw._transport.bulk.filling import check_density

_CONDITIONS = ("disorder_scale", "temperature", "field")


def sweep(
    film: Any,
    *,
    field: Any = None,
    temperature: Any = None,
    disorder_scale: Any = None,
    carriers: Any = 1,
    axis: Any = None,
    seed: Any = None,
    frame: Any = None,
    law: Any = None,
    rtol: float = 1e-6,
    output: PathLike | None = None,
    executor: Executor | None = None,
    workers: int | None = None,
    measure: str = "tof",
    density: Any = None,
    true_sigma: Any = None,
    permittivity: Any = None,
) -> pd.DataFrame:
    """The time of flight, or a bulk mobility, for every combination of the parameters.

    Parameters
    ----------
    film
        A `Film`, or the source of one: a graph, a file or a lattice's shape. For a time of
        flight, a material with no sources and sinks is cut with `slab`.
    measure
        "tof", "steady" for `steady_state`, or "material" for `material_mobility`.
    field, temperature, disorder_scale, carriers, permittivity, density, axis, seed, frame
        Each one value or a sequence. Fields are strengths toward the sink, `seed` needs a `Film`
        with `sigma`, and `frame` may be "all". By default they are the material's own.
    true_sigma
        The `sigma` of `material_mobility`; by default the one with which a `Film` draws energies.
    output
        A CSV file that gets each row as it finishes. A rerun solves only the rows that are
        missing or failed. A file from other settings is refused.
    executor, workers
        Any `concurrent.futures.Executor`, or a number of local processes. By default a short job
        runs here and a long one in a process per core.

    Returns
    -------
    DataFrame
        A row for each point: its parameters, its results, and its `warning` and `error`, if any.
        A failed point loses only its own row. docs/sweeps.md lists the results of each measure.

    Examples
    --------
    >>> import nxgrw
    >>> table = sweep(nxgrw.Film((6, 4, 4), sigma=0.1), field=[4e7, 9e7], seed=range(3))
    >>> len(table), bool(table["error_bound"].max() < 1e-6)
    (6, True)
    """
    check_request(rtol)
    if workers is not None:
        checks.count("workers", workers)
    film, chosen = recipe_of(film), MEASURES[checks.one_of("measure", measure, MEASURES)]
    own = _own_parameters(measure, carriers, permittivity, density)
    options = {"rtol": rtol, **_material_options(measure, film, true_sigma)}
    frames = _frames(film, frame)
    # A state file has no conditions of its own, and one bad frame must not stop the others.
    loaded = None if frames != [None] else film.load(None)
    given = {"disorder_scale": disorder_scale, "temperature": temperature, "field": field}
    own_rates = loaded is not None and loaded.rates is not None and not film.is_random
    keep_rates = own_rates and law is None and all(value is None for value in given.values())
    if not keep_rates:
        law = resolve_law(law or (loaded and loaded.conditions.law) or "marcus")
    defaults = _own_conditions(loaded, keep_rates)
    default_axis = (loaded and loaded.axis) or "x"
    grid = {
        "frame": frames,
        "seed": _seeds(film, seed),
        "axis": _values("axis", axis, partial(checks.one_of, choices=AXES), default_axis),
        **own,
        **{name: _values(name, given[name], checks.finite, defaults[name]) for name in _CONDITIONS},
    }
    total = math.prod(map(len, grid.values()))
    require_memory(2000 * total, f"a sweep of {total:,} points", "use a coarser grid")
    points = [dict(zip(grid, values, strict=True)) for values in itertools.product(*grid.values())]
    settings = {"law": _law_identity(law), **options, **film.identity(loaded)}
    if measure != "tof":
        settings["measure"] = measure
    columns = (*grid, *chosen.results, "warning", "error")
    store = Store(output, settings, columns)
    todo = [p for p in points if key_of(p) not in store.rows or store.rows[key_of(p)]["error"]]

    def tasks() -> Iterator[scheduling.Task]:
        solve = partial(_solve, film.for_workers(), chosen, law, options)
        for number in dict.fromkeys(point["frame"] for point in todo):
            group = [point for point in todo if point["frame"] == number]
            try:
                material = loaded if number is None else film.load(number)
            except Error as error:
                if len(frames) == 1:
                    raise
                yield from ((point, partial(_fail, error), None) for point in group)
            else:
                yield from ((p, partial(solve, p), material) for p in group)

    outcomes = scheduling.run(tasks(), len(todo), executor, workers)
    with (
        Progress("sweep", len(todo), "points") as progress,
        closing(outcomes),
        show_progress(False),
    ):
        for point, outcome in outcomes:
            if isinstance(outcome, BaseException):
                reason = str(outcome) if isinstance(outcome, Error) else repr(outcome)
                outcome = {"error": reason}
            store.add({"error": None} | point | outcome)
            progress.advance()
    store.tidy()
    table = to_table([store.rows[key_of(point)] for point in points], columns)
    table.attrs["settings"] = store.settings
    for column, what in (("error", "failed"), ("warning", "have a warning")):
        if len(messages := table[column].dropna()):
            warn(
                f"{len(messages)} of {total} points {what} (see the {column} column): "
                f"{messages.iloc[0]}"
            )
    return table


def _solve(
    film: Recipe, measure: Measure, law: Any, options: Row, point: Row, loaded: Material | None
) -> Row:
    with collecting_warnings() as messages:
        material = film.realise(loaded, point["seed"], point["axis"], measure.electrodes)
        if law is not None:
            material = with_changes(
                material, law=law, **{name: point[name] for name in _CONDITIONS}
            )
        elif point["field"] and (
            sideways_field(material) or attributes_of(material)["field"] * point["field"] < 0
        ):
            # The row's field is toward the sinks, and cutting the film has moved those.
            material = with_changes(material, field=point["field"])
        if measure.electrodes is Electrodes.NEEDED and point.get("permittivity") is None:
            material = material.with_rates_alone()
        results = measure.solve(material, point, options)
    return {name: results[name] for name in measure.results} | {
        "warning": "; ".join(messages) or None
    }


def _own_parameters(
    measure: str, carriers: Any, permittivity: Any, density: Any
) -> dict[str, list[Any]]:
    counts = _values("carriers", carriers, partial(checks.count, least=0), 1)
    if measure == "tof":
        if density is not None:
            raise InputError('a density is for measure="steady" or "material" (--measure)')
        if permittivity is None:
            return {"carriers": counts}
        return {
            "carriers": counts,
            "permittivity": _values("permittivity", permittivity, _optional, None),
        }
    if counts != [1] or permittivity is not None:
        raise InputError(f"measure={measure!r} takes a density, and not carriers or a permittivity")
    return {"density": _values("density", density, check_density, 0.0)}


def _optional(name: str, value: Any) -> float | None:
    return None if value is None else checks.positive(name, value)


def _material_options(measure: str, film: Recipe, true_sigma: Any) -> Row:
    if measure != "tof" and film.thickness is not None:
        raise InputError("the periodic bulk has no electrodes, so a thickness does not apply")
    if measure == "material":
        return {"sigma": film.true_sigma if true_sigma is None else true_sigma}
    if true_sigma is not None:
        raise InputError('true_sigma is for measure="material" (--measure material)')
    return {}


def _fail(error: Exception, _: None) -> None:
    raise error


def _values(name: str, values: Any, check: Callable[[str, Any], Any], default: Any) -> list[Any]:
    if values is None:
        return [default]
    listed = [values] if isinstance(values, str) or not np.iterable(values) else list(values)
    if not listed:
        raise InputError(f"{name} has no values to sweep over")
    return list(dict.fromkeys(check(name, value) for value in listed))


def _frames(film: Recipe, frame: Any) -> list[Any]:
    if (available := film.source.frames()) is None:
        if frame is not None:
            raise InputError("only VOTCA state files and files of atoms have frames")
        return [None]
    if not available:
        raise InputError("the state file holds no frames")
    if isinstance(frame, str) and frame == "all":
        return available
    return _values("frame", frame, partial(checks.count, least=0), film.source.default_frame())


def _seeds(film: Recipe, seed: Any) -> list[Any]:
    if film.is_random:
        return _values("seed", seed, partial(checks.count, least=0), 0)
    if seed is not None:
        raise InputError(
            "seeds draw site energies, and need a Film with sigma= or grow= (--sigma, --grow)"
        )
    return [None]


def _own_conditions(loaded: Material | None, keep_rates: bool) -> dict[str, float | None]:
    """The material's conditions. A field that is not along its axis has no one number."""
    fallback = {"disorder_scale": 1.0, "temperature": 300.0, "field": 0.0}
    stored = {} if loaded is None else attributes_of(loaded)
    own = {name: stored.get(name, None if keep_rates else fallback[name]) for name in _CONDITIONS}
    if loaded is not None and sideways_field(loaded):
        own["field"] = None
    return own


def _law_identity(law: Any) -> Any:
    """A user's function is known by what it returns, since its name says nothing."""
    if law is None:
        return "the material's own rates"
    if is_builtin(law):
        return {"name": law.name, **vars(law)}
    costs = np.linspace(-0.9, 0.9, 7)
    probes = [
        law(costs, np.geomspace(1e-3, 0.1, 7), np.linspace(0.1, 0.5, 7), t) for t in (150.0, 300.0)
    ]
    return [f"{rate:.9g}" for rate in np.ravel(probes)]
