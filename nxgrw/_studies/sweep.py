"""A mobility over a grid of conditions and realisations."""

from __future__ import annotations

import itertools
import math
from collections.abc import Callable, Iterable, Iterator
from concurrent.futures import Executor
from contextlib import ExitStack, closing
from functools import partial
from typing import Any, Literal, NamedTuple

import numpy as np
import pandas as pd

from nxgrw._base import checks
from nxgrw._base.argument_types import Energy, Length, RateLaw, StatedWidths, Strength
from nxgrw._base.errors import Error, InputError, collecting_warnings, recording_warnings, warn
from nxgrw._base.files import PathLike
from nxgrw._base.memory import require_memory
from nxgrw._base.parameters import RTOL, SAMPLED_PRECISION
from nxgrw._base.progress import Progress, show_progress
from nxgrw._bulk.photocurrent.transient import reach_for
from nxgrw._engine.routes import check_request
from nxgrw._io.attributes import attributes_of
from nxgrw._physics.couplings.marks import warn_of_one_draw
from nxgrw._physics.energies.guests import checked_guests
from nxgrw._physics.material import Material
from nxgrw._physics.rates.computing import is_builtin, sideways_field, with_changes
from nxgrw._physics.rates.consistency import with_usable_rates
from nxgrw._physics.rates.laws import call_law, resolve_law
from nxgrw._sources.film import Electrodes, Film, Origin, as_film
from nxgrw._studies import scheduling
from nxgrw._studies.executors import as_executor, check_workers
from nxgrw._studies.measures import Measure, Settings, measure_for
from nxgrw._studies.remarks import Remarks, one_line, remarks_in
from nxgrw._studies.store import Row, Store, key_of, to_table
from nxgrw._transport.notes import notes_on

#: From points that share their solves, and the material if it is loaded, to their results.
_Solve = Callable[[list[Row], Material | None], list[Row]]
_CONDITIONS = ("disorder_scale", "temperature", "field")


def sweep(
    film: Film | Origin,
    *,
    field: Strength | Iterable[Strength] | None = None,
    temperature: float | Iterable[float] | None = None,
    disorder_scale: float | Iterable[float] | None = None,
    carriers: int | Iterable[int] = 1,
    axis: str | Iterable[str] | None = None,
    seed: int | Iterable[int] | None = None,
    frame: int | Iterable[int] | Literal["all"] | None = None,
    law: RateLaw | None = None,
    rtol: float | None = None,
    output: PathLike | None = None,
    executor: Executor | None = None,
    workers: int | None = None,
    measure: str = "tof",
    density: float | Iterable[float] | None = None,
    true_sigma: StatedWidths | None = None,
    permittivity: float | Iterable[float] | None = None,
    precision: float | None = None,
    sampling_seed: int | None = None,
    length: Length | Iterable[Length] | None = None,
    guests: float | str | Iterable[float | str] | None = None,
    guest_depth: Energy | Iterable[Energy] | None = None,
    guest_sigma: Energy | None = None,
    carrier_type: str | Iterable[str] | None = None,
) -> pd.DataFrame:
    """Solve for every combination of the parameters, in parallel if that pays.

    A parameter that is left out keeps the material's own value.

    Parameters
    ----------
    film : Film, graph, path or sequence of ints
        The material: a `Film`, or the source of one. For a flight, a material with no sources and
        sinks is cut with `slab`.
    field : float, str or sequence, optional
        Strengths toward the sink (V/m), or with a unit as in "500kV/cm".
    temperature : float or sequence, optional
        In K.
    disorder_scale : float or sequence, optional
        Factors on the differences of site energy.
    carriers : int or sequence
        Numbers of carriers in a flight.
    axis : str or sequence, optional
        Directions: "x", "y" or "z".
    seed : int or sequence, optional
        One for each realisation of a `Film` that draws or grows its energies, or has errors; or
        for each placement of guests.
    frame : int, sequence or "all", optional
        Frames of a state file or trajectory.
    law : str or callable, optional
        The rate law, as in `set_rates`.
    rtol : float, default 1e-6
        The relative error to prove, from 1e-13 up. Estimates and samples take a `precision`.
    output : str or path, optional
        A CSV file that gets each row as it finishes. A rerun solves only the rows that are missing
        or failed. A file from other settings, or with results of another version, is refused.
    executor : concurrent.futures.Executor, optional
        Where to run; also a Dask client. By default a short job runs here, and a long one in a
        process for each core.
    workers : int, optional
        A number of local processes, in place of an executor.
    measure : {"tof", "steady", "material", "transient", "kmc"}
        Whether each point is a `time_of_flight`, a `steady_state`, a `material_mobility`, the kink
        of a `transient`, or a `kinetic_monte_carlo` with ``transit=True``.
    density : float or sequence, optional
        Carriers per site, for the two bulk measures.
    true_sigma : float or mapping, optional
        As in `material_mobility`. By default the one with which a `Film` draws energies.
    permittivity : float or sequence, optional
        Relative permittivities with which carriers repel.
    precision : float, optional
        As in `material_mobility`, or in `kinetic_monte_carlo`, where it is 0.02 by default.
    sampling_seed : int, optional
        The ``seed`` of either of those. Each realisation's seed is added to it.
    length : float, str or sequence, optional
        Thicknesses, in nm or with a unit. With these, the measure "transient" is the estimate
        `material_transient`. Lengths up to 20 µm share their solves, and so do greater ones.
    guests, guest_depth : float, str or sequence, optional
        Shares of the sites that are guests, and their depths (eV). An estimate takes them as exact,
        as `material_mobility` does. For the other measures each seed places them, as `blend` does.
    guest_sigma : float or str, optional
        The width of the guests' energies (eV). By default the host's.
    carrier_type : str or sequence, optional
        "hole", "electron" or both, for an input that has the energies and couplings of each. It
        takes the place of a `Film`'s own.

    Returns
    -------
    pandas.DataFrame
        A row for each point: its parameters, its results, its caveats and notes as ``warning``,
        and any ``error``. A failed point loses only its own row. The manual's page on sweeps lists
        the results of each measure.

    Raises
    ------
    InputError
        For a parameter that does not apply, or an output file from other settings.

    See Also
    --------
    ensemble, compare, poole_frenkel, gaussian_disorder_fit

    Examples
    --------
    >>> import nxgrw
    >>> table = sweep(nxgrw.Film((6, 4, 4), sigma=0.1), field=[4e7, 9e7], seed=range(3))
    >>> len(table), bool(table["error_bound"].max() < 1e-6)
    (6, True)
    """
    check_workers(workers, executor)
    if executor is not None:
        executor = as_executor(executor)
    film = as_film(film)
    chosen = measure_for(measure, length is not None)
    own = _own_parameters(measure, chosen, carriers, permittivity, density, length)
    settings = _settings(chosen, film, rtol, true_sigma, precision, sampling_seed)
    shares = _values("guests", guests, None)
    depths = _values("guest_depth", guest_depth, None)
    # Only the greatest share tells whether a depth is needed.
    placed = checked_guests(max(shares), depths[0], guest_sigma)
    if placed is not None:
        own |= {"guests": shares, "guest_depth": [depth or 0.0 for depth in depths]}
        settings = settings._replace(guests=placed)
        if not chosen.is_estimate:
            film = film._but(guests=placed)
    if film._trial_sigmas is not None:
        own["trial_sigma"] = film._trial_sigmas
    asked: dict[str, Any] = {"frame": frame, "seed": seed, "axis": axis}
    asked |= {"disorder_scale": disorder_scale, "temperature": temperature, "field": field}
    with ExitStack() as files, recording_warnings() as said:
        plans = [
            _plan(files.enter_context(one._opened()), measure, asked, column | own, law, settings)
            for column, one in _by_carrier(film, carrier_type)
        ]
        points = [point for plan in plans for point in plan.points]
        store = Store(output, _identity(plans), (*points[0], *chosen.results, "warning", "error"))
        groups = [
            _sharing_solves([p for p in plan.points if not store.has_result(p)]) for plan in plans
        ]
        tasks = itertools.chain.from_iterable(
            _tasks(
                plan, todo, partial(_solve, plan.film._for_workers(), chosen, plan.law, settings)
            )
            for plan, todo in zip(plans, groups, strict=True)
        )
        _fill(store, tasks, list(itertools.chain(*groups)), executor, workers)
    table = to_table([store.rows[key_of(point)] for point in points], store.columns)
    table.attrs["settings"] = store.settings
    # A fit reports only the rows of the width that it ends with.
    if film._trial_sigmas is None:
        of_inputs = [caveat for plan in plans if plan.loaded for caveat in plan.loaded.caveats]
        _warn_of_rows(table, [*said, *of_inputs])
    return table


def _by_carrier(film: Film, carrier_type: str | Iterable[str] | None) -> list[tuple[Row, Film]]:
    """For each kind of carrier, its column of the grid and its film; no column if none is asked."""
    if carrier_type is None:
        return [({}, film)]
    kinds = _values("carrier_type", carrier_type, None)
    return [({"carrier_type": [kind]}, film._of_carrier(kind)) for kind in kinds]


class _Plan(NamedTuple):
    """The points of one kind of carrier."""

    film: Film
    points: list[Row]
    #: The material, unless it has frames or is built for each seed.
    loaded: Material | None
    #: None keeps the material's own rates.
    law: RateLaw | None
    #: What a stored sweep must share with this one.
    identity: Row


def _plan(
    film: Film,
    measure: str,
    asked: Row,
    own: dict[str, list[Any]],
    law: RateLaw | None,
    settings: Settings,
) -> _Plan:
    frames = _frames(film, asked["frame"])
    # A state file has no conditions of its own, and one bad frame must not stop the others.
    loaded = None if frames != [None] else film._load(None)

    # A graph's own rates are kept unless a law or a condition is asked for.
    own_rates = loaded is not None and loaded.rates is not None and not film._is_random(loaded)
    keep_rates = own_rates and law is None and all(asked[name] is None for name in _CONDITIONS)
    if not keep_rates:
        own_law = None if loaded is None else loaded.conditions.law
        law = resolve_law(own_law or "marcus" if law is None else law)
    if loaded is not None and keep_rates:
        loaded = with_usable_rates(loaded)
    if loaded is not None and loaded.conditions.field_doubt and asked["field"] is None:
        raise InputError(loaded.conditions.field_doubt)

    defaults = _own_conditions(loaded, keep_rates)
    default_axis = "x" if loaded is None else loaded.axis or "x"
    grid = {
        "frame": frames,
        "seed": _seeds(film._is_random(loaded), asked["seed"]),
        "axis": _values("axis", asked["axis"], default_axis),
        **own,
        **{name: _values(name, asked[name], defaults[name]) for name in _CONDITIONS},
    }

    total = math.prod(map(len, grid.values()))
    require_memory(2000 * total, f"a sweep of {total:,} points", "use a coarser grid")
    points = [dict(zip(grid, values, strict=True)) for values in itertools.product(*grid.values())]

    identity = {"law": _law_identity(law), **settings.identity(), **film._identity(loaded)}
    if measure != "tof":
        identity["measure"] = measure
    if "length" in own:
        # Its rows must not be mixed with those of the film as it is.
        identity["infinitely_wide"] = True
    return _Plan(film, points, loaded, law, identity)


def _identity(plans: list[_Plan]) -> Row:
    """What a stored sweep must share with all these, in whichever order they were asked for."""
    first, *others = sorted(plans, key=lambda plan: plan.identity["carrier_type"])
    if not others:
        return first.identity
    (second,) = others
    if not first.film._source.is_data or _have_the_same_data(first.loaded, second.loaded):
        warn(
            "the input has one set of energies and couplings, so holes and electrons cannot "
            "differ; give tables with columns for each, such as HOMO and LUMO"
        )
    return first.identity | {"carrier_type": "both", "source_of_holes": second.identity["source"]}


def _have_the_same_data(first: Material | None, second: Material | None) -> bool:
    if first is None or second is None:
        return False
    columns = ("energies", "couplings", "reorganizations")
    return all(np.array_equal(getattr(first, name), getattr(second, name)) for name in columns)


def _sharing_solves(points: list[Row]) -> list[list[Row]]:
    """Those that differ only in their length, within one reach. Any other point is alone."""
    groups: dict[tuple[Any, ...], list[Row]] = {}
    for point in points:
        shared = point | {"length": reach_for(point["length"])} if "length" in point else point
        groups.setdefault(key_of(shared), []).append(point)
    return list(groups.values())


def _tasks(plan: _Plan, groups: list[list[Row]], solve: _Solve) -> Iterator[scheduling.Task]:
    """A frame is loaded only when its turn comes."""
    has_one_frame = plan.points[0]["frame"] == plan.points[-1]["frame"]
    for frame, run in itertools.groupby(groups, lambda points: points[0]["frame"]):
        of_frame = list(run)
        try:
            material = plan.loaded if frame is None else plan.film._load(frame)
        except Error as error:
            if has_one_frame:
                raise
            for points in of_frame:
                yield scheduling.Task(points, partial(_fail, error), None)
        else:
            for points in of_frame:
                yield scheduling.Task(points, partial(solve, points), material)


def _fill(
    store: Store,
    tasks: Iterator[scheduling.Task],
    groups: list[list[Row]],
    executor: Executor | None,
    workers: int | None,
) -> None:
    outcomes = scheduling.run(tasks, len(groups), executor, workers)
    with (
        Progress("sweep", sum(map(len, groups)), "points") as progress,
        closing(outcomes),
        show_progress(enabled=False),
    ):
        for points, outcome in outcomes:
            if isinstance(outcome, BaseException):
                reason = str(outcome) if isinstance(outcome, Error) else repr(outcome)
                outcome = [{"error": reason}] * len(points)
            for point, results in zip(points, outcome, strict=True):
                store.add({"error": None} | point | results)
                progress.advance()
    store.tidy()


def _warn_of_rows(table: pd.DataFrame, said: list[str]) -> None:
    """Warn of their failures, and of their caveats that were not yet `said`."""
    known = set(map(one_line, said))
    news = ([c for c in remarks_in([cell]).caveats if c not in known] for cell in table["warning"])
    reports = {
        ("error", "failed"): table["error"].dropna().tolist(),
        ("warning", "have a warning"): ["; ".join(caveats) for caveats in news if caveats],
    }
    for (column, what), messages in reports.items():
        if messages:
            warn(
                f"{len(messages)} of {len(table)} points {what} (see the {column} column): "
                f"{messages[0]}"
            )


def _solve(
    film: Film,
    measure: Measure,
    law: RateLaw | None,
    settings: Settings,
    points: list[Row],
    loaded: Material | None,
) -> list[Row]:
    """The results of points that share their solves. Warnings go into the rows."""
    point = points[0]
    if not measure.is_estimate:
        film = film._but(guests=settings.guests_at(point))
    with collecting_warnings() as messages:
        material = film._realise(loaded, point["seed"], point["axis"], measure.electrodes)
        if law is not None:
            conditions = {name: point[name] for name in _CONDITIONS}
            material = with_changes(material, law=law, **conditions)
        elif point["field"] and _has_turned(material, point["field"]):
            material = with_changes(material, field=point["field"])
        material = with_changes(material)
        notes = notes_on(material, is_bulk=measure.electrodes is Electrodes.NONE)
        if not measure.is_estimate:
            warn_of_one_draw(
                material, "the seeds' scatter is an interval, but for pairs beyond the cutoff"
            )
        if measure.electrodes is Electrodes.NEEDED and point.get("permittivity") is None:
            # The other columns would only take memory during the solve.
            material = material.with_rates_alone()
        solved = measure.solve(material, point, settings)
    shared = Remarks([*material.caveats, *messages], notes)
    return [_read(measure, solved, point, shared) for point in points]


def _read(measure: Measure, solved: object, point: Row, shared: Remarks) -> Row:
    with collecting_warnings() as messages:
        try:
            results = measure.read(solved, point)
        except Error as error:
            return {"error": str(error)}
    row = {name: results[name] for name in measure.results}
    return row | {"warning": Remarks(shared.caveats + messages, shared.notes).as_cell()}


def _has_turned(material: Material, field: float) -> bool:
    """Whether cutting the film has moved the sinks, toward which a row's `field` is."""
    return bool(sideways_field(material)) or attributes_of(material)["field"] * field < 0


def _own_parameters(
    name: str,
    measure: Measure,
    carriers: int | Iterable[int],
    permittivity: float | Iterable[float] | None,
    density: float | Iterable[float] | None,
    length: Length | Iterable[Length] | None,
) -> dict[str, list[Any]]:
    counts = _values("carriers", carriers, 1)
    if length is not None:
        if counts != [1] or permittivity is not None or density is not None:
            raise InputError(
                "a length is for carriers that are too few to meet, so it takes no carriers, "
                "permittivity or density"
            )
        return {"length": _values("length", length, None)}
    if measure.electrodes is Electrodes.NEEDED:
        if density is not None:
            raise InputError('a density is for measure="steady" or "material" (--measure)')
        if permittivity is None:
            return {"carriers": counts}
        return {
            "carriers": counts,
            "permittivity": _values("permittivity", permittivity, None, checks.optional),
        }
    if counts != [1] or permittivity is not None:
        raise InputError(f"measure={name!r} takes a density, and not carriers or a permittivity")
    return {"density": _values("density", density, 0.0)}


def _settings(
    measure: Measure,
    film: Film,
    rtol: float | None,
    true_sigma: StatedWidths | None,
    precision: float | None,
    seed: int | None,
) -> Settings:
    film._require_use_of_thickness(measure.electrodes)
    if rtol is not None and (measure.is_estimate or measure.is_sampled):
        kind = "an estimate" if measure.is_estimate else "Monte Carlo"
        raise InputError(f"{kind} takes precision= (--precision), and no rtol= (--rtol)")
    if measure.is_estimate:
        return Settings(request=film._request(true_sigma, precision, seed))
    film._require_use_of_tail()
    if true_sigma is not None:
        raise InputError(
            'true_sigma is for measure="material" (--measure material), or for a length'
        )
    if measure.is_sampled:
        precision = checks.optional("precision", precision) or SAMPLED_PRECISION
        return Settings(sampling=(precision, checks.optional("sampling_seed", seed) or 0))
    for name, value in {"precision": precision, "sampling_seed": seed}.items():
        if value is not None:
            raise InputError(f'{name} is for measure="material" or "kmc" (--measure), or a length')
    rtol = RTOL if rtol is None else rtol
    check_request(rtol)
    return Settings(rtol)


def _fail(error: Exception, _: None) -> None:
    raise error


def _values(
    name: str, values: Any, default: Any, check: Callable[[str, Any], Any] = checks.parameter
) -> list[Any]:
    """The distinct values along one axis, checked and in our units."""
    if values is None:
        return [default]
    listed = [values] if isinstance(values, str) or not np.iterable(values) else list(values)
    if not listed:
        raise InputError(f"{name} has no values to sweep over")
    return list(dict.fromkeys(check(name, value) for value in listed))


def _frames(film: Film, frame: int | Iterable[int] | str | None) -> list[Any]:
    available = film._source.frames()
    if available is None:
        if frame is not None:
            raise InputError("only VOTCA state files and files of atoms have frames")
        return [None]
    if not available:
        raise InputError("the state file holds no frames")
    if isinstance(frame, str) and frame == "all":
        return available
    return _values("frame", frame, film._source.default_frame())


def _seeds(is_random: bool, seed: int | Iterable[int] | None) -> list[Any]:
    if is_random:
        return _values("seed", seed, 0)
    if seed is not None:
        raise InputError(
            "seeds draw site energies, and need a Film with sigma=, grow= or energy_error= "
            "(--sigma, --grow, --energy-error)"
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


def _law_identity(law: RateLaw | None) -> Any:
    """A user's function is known by what it returns, since its name says nothing."""
    if law is None:
        return "the material's own rates"
    if is_builtin(law):
        return {"name": law.name, **vars(law)}
    costs = np.linspace(-0.9, 0.9, 7)
    couplings = np.geomspace(1e-3, 0.1, 7)
    reorganizations = np.linspace(0.1, 0.5, 7)
    probes = [
        call_law(resolve_law(law), costs, couplings, reorganizations, t) for t in (150.0, 300.0)
    ]
    return [f"{rate:.9g}" for rate in np.ravel(probes)]
