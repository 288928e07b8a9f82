"""The one way from an input and its options to a material, for readers, sweeps and commands.

A film is loaded, which does not depend on the seed, and then realised for each seed:

    load      read → leave out species → mark the couplings to estimate → repeat
    realise   draw energies → draw errors and couplings → grow → place guests → cut electrodes
"""

from __future__ import annotations

import copy
import dataclasses
import json
import numbers
from collections.abc import Iterator, Sequence
from contextlib import contextmanager
from enum import Enum, auto
from typing import TYPE_CHECKING, Any, Self, TypeAlias, Unpack

from nxgrw._base import checks
from nxgrw._base.argument_types import Energy, EnergyError, Length, Seed, StatedWidths
from nxgrw._base.doubts import gathering_doubts, refuse
from nxgrw._base.errors import InputError, recording_warnings
from nxgrw._base.files import PathLike
from nxgrw._base.parameters import PARAMETERS, PRECISION
from nxgrw._base.units import DIMENSIONS
from nxgrw._bulk.request import Request, checked_request
from nxgrw._io.attributes import READING
from nxgrw._io.tables.options import FilmKeywords, Purpose
from nxgrw._physics import completion
from nxgrw._physics.couplings.estimates import with_gaps_marked
from nxgrw._physics.couplings.marks import has_estimates, without_draws
from nxgrw._physics.couplings.near_pairs import (
    asking_for_estimates,
    warn_of_lacking_pairs,
    with_pairs_within,
)
from nxgrw._physics.data_errors.stated import DataErrors, data_errors
from nxgrw._physics.energies.disorder import Disorder, check_seed, generator, seed_of_frame
from nxgrw._physics.energies.guests import Guests, checked_guests, with_guests
from nxgrw._physics.geometry.electrodes import cut_open
from nxgrw._physics.material import SINK, SOURCE, Material
from nxgrw._physics.rates.computing import with_changes, with_field_following
from nxgrw._sources.formats import recognise
from nxgrw._sources.source import Source

if TYPE_CHECKING:
    import networkx as nx

#: What a `Film` can be made from.
Origin: TypeAlias = "Sequence[int] | nx.Graph | PathLike | Sequence[PathLike] | Source"
# What any input takes, except a lattice.
_FOR_ALL_DATA = frozenset(("exclude", "repeat", "estimate_couplings", "cutoff"))
# The streams of random numbers that a whole-number seed gives, besides its own.
_FOR_GROWTH, _FOR_ERRORS, _FOR_GUESTS = 1, 2, 3


class Electrodes(Enum):
    #: Cut a slab, unless there is one.
    NEEDED = auto()
    #: Cut only for an axis or a thickness.
    IF_ASKED = auto()
    #: Keep the periodic bulk.
    NONE = auto()


class Film:
    """An input and what is to be done with it, from which each seed makes one material.

    `sweep` makes them without building graphs, and `graph` gives any one of them as a graph.

    Parameters
    ----------
    source : sequence of ints, graph, path or sequence of paths
        A lattice's shape, a graph, or one or more files as on the command line.
    sigma : float or str, optional
        Draw site energies with this standard deviation (eV) for each seed. They replace any that
        the source has, but each species keeps its mean. Each frame has a draw of its own.
    correlated : bool or "dipolar"
        How drawn energies correlate: not at all, by the paper's moving averages, or as in a film of
        randomly oriented dipoles. Without `sigma`, "dipolar" states that the film is polar.
    distribution : {"gaussian", "exponential"}
        The shape of the density of states. The exponential has its tail toward low energies.
    exclude : str or sequence of str, optional
        Species to leave out.
    repeat : sequence of three ints, optional
        Copies of the cell, as in `nxgrw.repeat`.
    grow : sequence of three ints, optional
        Copies as in `nxgrw.grow`, with fresh energies for each seed.
    traps : bool
        Whether `grow`, and a sweep's estimates for the material, keep the film's own traps.
    thickness : float or str, optional
        The depth of each electrode (nm), as in `slab`.
    energy_error, coupling_error, reorganization_error : float or str
        Standard errors of the data, as in `plausible_film`. Each seed is then one draw of the true
        film, which is made before the film is repeated, grown or cut.
    error_model : {"classical", "berkson"}
        Whether the energies were computed, or predicted by a regression.
    **options : dict
        ``carrier_type``; for tables and atoms the options of `read_tables` and `read_morphology`;
        and for a lattice ``periodic``, ``cutoff``, ``coupling``, ``decay_length`` and
        ``reorganization``. All but a lattice take ``estimate_couplings`` and its ``cutoff``.
        Where couplings are estimated, each seed is one draw of them.

    Examples
    --------
    >>> Film((8, 8, 8), sigma=0.19)
    <Film from a lattice>
    """

    def __init__(
        self,
        source: Origin,
        *,
        sigma: Energy | None = None,
        correlated: bool | str = False,
        distribution: str = "gaussian",
        exclude: str | Sequence[str] | None = None,
        repeat: Sequence[int] | None = None,
        grow: Sequence[int] | None = None,
        traps: bool = True,
        thickness: Length | None = None,
        energy_error: EnergyError = 0.0,
        coupling_error: float = 0.0,
        reorganization_error: Energy = 0.0,
        error_model: str = "classical",
        **options: Unpack[FilmKeywords],
    ) -> None:
        # A reader has named its format, and given that the options.
        self._source = source if isinstance(source, Source) else recognise(source, options)
        # They go to the format as they are given, so that it knows whether a unit was named.
        _in_our_units(self._source.options)
        estimates = self._source.options.pop("estimate_couplings", False)
        self._estimates_couplings = checks.parameter("estimate_couplings", estimates)
        self._exclude = [] if exclude is None else completion.species_listed(exclude)
        self._repeat = None if repeat is None else completion.checked_copies(repeat)
        self._grow = None if grow is None else completion.checked_copies(grow)
        self._keeps_traps = checks.parameter("traps", traps)
        self._thickness = checks.optional("thickness", thickness)
        self._check_that_options_apply()

        # A film that has its own energies can still be stated to be polar.
        self._is_dipolar = isinstance(correlated, str) and correlated == "dipolar"
        self._disorder = None
        if sigma is not None:
            sigma = checks.parameter("sigma", sigma)
            self._disorder = Disorder(sigma, correlated, distribution, self._source.mean_energy)
        elif (correlated is not False and not self._is_dipolar) or distribution != "gaussian":
            raise InputError("a correlation or a distribution of energies needs sigma= (--sigma)")
        errors = data_errors(energy_error, coupling_error, reorganization_error, error_model)
        #: If any are stated, each seed is a draw of the true film.
        self._errors = errors if errors.is_stated else None

        # Sweeps, fits and commands set these, with `_but`.
        #: The widths at which a sweep estimates the material, in place of the film's own.
        self._trial_sigmas: list[float] | None = None
        #: Each seed places them anew, in the whole film.
        self._guests: Guests | None = None
        #: Whether couplings that the input has as estimates keep the values that were drawn then.
        self._keeps_stored_draw = False
        #: Whether an input that is in doubt is loaded all the same, so that its doubts are listed.
        self._admits_doubts = False

    def __repr__(self) -> str:
        return f"<Film from {self._source.description}>"

    def graph(
        self,
        seed: Seed = None,
        *,
        frame: int | None = None,
        axis: str | None = None,
        electrodes: bool | None = None,
        guests: float | str | None = None,
        guest_depth: Energy | None = None,
        guest_sigma: Energy | None = None,
    ) -> nx.DiGraph:
        """Make one realisation as a graph, such as that of a row of a sweep.

        Parameters
        ----------
        seed : int, random.Random or numpy.random.Generator, optional
            For whatever the film draws. A whole number gives the film that it gives in `sweep` and
            on the command line. By default the numbers differ on every call.
        frame : int, optional
            Of a state file or trajectory. By default the last.
        axis : {"x", "y", "z"}, optional
            The direction of transport. By default the input's, or x.
        electrodes : bool, optional
            True cuts a slab unless there is one, as for a flight. False cuts none, as for the
            measures of the bulk. By default one is cut for an `axis` or the film's `thickness`.
        guests, guest_depth, guest_sigma : float or str, optional
            Guests to place, as in `blend`.

        Returns
        -------
        networkx.DiGraph
            The material, with Marcus rates at 300 K and no field unless the input says otherwise.
            `set_rates` gives it a row's conditions.

        Examples
        --------
        >>> import nxgrw
        >>> film = Film((6, 4, 4), sigma=0.1)
        >>> row = nxgrw.sweep(film, field=5e7, seed=range(3)).iloc[2]
        >>> G = film.graph(row["seed"], axis=row["axis"])
        >>> nxgrw.set_rates(G, field=row["field"])
        >>> print(f"{nxgrw.time_of_flight(G).tau / row['tau']:.5f}")
        1.00000
        """
        from nxgrw._graph.conversion import to_graph

        cut = Electrodes.IF_ASKED
        if electrodes is not None:
            cut = Electrodes.NEEDED if checks.flag("electrodes", electrodes) else Electrodes.NONE
        self._require_use_of_thickness(cut)
        placed = checked_guests(guests, guest_depth, guest_sigma)
        film = self._but(guests=placed, keeps_stored_draw=seed is None)
        with recording_warnings() as caveats, film._opened() as opened:
            needs_rates = opened._source.has_couplings()
            material = opened._realise(opened._load(frame, needs_rates), seed, axis, cut)
            if needs_rates:
                material = with_changes(material)
        # Tables that we wrote give back the graph that they came from, with nothing added.
        if material.reading is not None and not material.reading["written_by_nxgrw"]:
            reading = {READING: json.dumps(material.reading)}
            material = material.replace(extras=material.extras | reading)
        return to_graph(material.with_caveats(caveats))

    # Its options.

    def _check_that_options_apply(self) -> None:
        source = self._source
        own = {
            "exclude": self._exclude,
            "repeat": self._repeat,
            "estimate_couplings": self._estimates_couplings,
        }
        accepted = source.accepted | _FOR_ALL_DATA if source.is_data else source.accepted
        for name in (*sorted(source.options), *filter(own.get, own)):
            if name not in accepted:
                raise InputError(f"the option {name!r} does not apply to {source.description}")
        if "cutoff" in source.options and not (source.finds_pairs or self._estimates_couplings):
            raise InputError(
                f"the option 'cutoff' does not apply to {source.description}, unless with "
                f"{asking_for_estimates()}"
            )
        if self._grow is not None and self._repeat is not None:
            raise InputError("grow repeats the cell itself; leave out repeat= (--repeat)")

    def _require_use_of_tail(self) -> None:
        """Refuse a film that is stated to be polar or to have no traps, where that is ignored."""
        if not self._keeps_traps and self._grow is None:
            raise InputError(
                "traps=False (--no-traps) is for grow= (--grow) and for estimates of the material; "
                "any other work takes the film's sites as they are"
            )
        if self._is_dipolar and not self._draws_energies:
            raise InputError(
                "a dipolar correlation needs sigma= or grow= (--sigma, --grow) to draw energies, "
                "unless it is stated for the material's mobility"
            )

    def _require_use_of_thickness(self, electrodes: Electrodes) -> None:
        if electrodes is Electrodes.NONE and self._thickness is not None:
            raise InputError(
                "the periodic bulk has no electrodes, so a thickness does not apply (--thickness)"
            )

    def _but(self, **changes: Any) -> Self:
        """A copy with other values for these attributes, which are named without the underscore."""
        film = copy.copy(self)
        vars(film).update({f"_{name}": value for name, value in changes.items()})
        return film

    def _of_carrier(self, carrier_type: str) -> Self:
        """A copy that reads the energies and couplings of this carrier."""
        source = copy.copy(self._source)
        source.options = source.options | {"carrier_type": carrier_type}
        if "carrier_type" not in source.accepted:
            raise InputError(
                f"there is only one kind of carrier in {source.description}; for both, give the "
                "files that have the energies and couplings of each"
            )
        return self._but(source=source)

    @property
    def _draws_energies(self) -> bool:
        return self._disorder is not None or self._grow is not None

    @property
    def _draws_gaussians(self) -> bool:
        return self._disorder is not None and self._disorder.distribution == "gaussian"

    @property
    def _seeks_traps(self) -> bool:
        """A deep site among energies that were drawn from a Gaussian is known to be its tail."""
        return self._keeps_traps and not self._draws_gaussians

    def _draws_couplings(self, loaded: Material | None) -> bool:
        if loaded is None:
            return bool(self._estimates_couplings)
        return (self._estimates_couplings or not self._keeps_stored_draw) and has_estimates(loaded)

    def _is_random(self, loaded: Material | None) -> bool:
        is_changed = self._errors is not None or self._guests is not None
        return self._draws_energies or is_changed or self._draws_couplings(loaded)

    def _request(
        self, true_sigma: StatedWidths | None, precision: float | None, seed: int | None
    ) -> Request:
        """The request for an estimate of this film. Energies that it draws have a known width."""
        is_changed = self._grow or (self._errors and self._errors.has_energy_error)
        if true_sigma is None and self._disorder and self._draws_gaussians and not is_changed:
            true_sigma = self._disorder.sigma
        return checked_request(
            true_sigma,
            "dipolar" if self._is_dipolar else None,
            PRECISION if precision is None else precision,
            checks.optional("sampling_seed", seed) or 0,
            traps=self._seeks_traps,
        )

    def _identity(self, loaded: Material | None) -> dict[str, Any]:
        """What must be equal for two sweeps to be of the same film. Paths are not part of it."""
        options = self._source.options
        identity = {
            "source": self._source.fingerprint(loaded and without_draws(loaded)),
            "disorder": self._disorder and dataclasses.asdict(self._disorder),
            "exclude": sorted(self._exclude),
            "repeat": self._repeat,
            "thickness": self._thickness,
        }
        if_any = {
            "grow": self._grow,
            "estimated_couplings": self._draws_couplings(loaded),
            "dipolar": self._is_dipolar,
            "no_traps": not self._keeps_traps,
            "data_errors": self._errors and self._errors.identity(),
        }
        identity |= {name: value for name, value in if_any.items() if value}
        return identity | {"carrier_type": "hole"} | options | _in_our_units(options)

    # Loading it.

    @contextmanager
    def _opened(self) -> Iterator[Self]:
        """The film with its files kept open, to load many frames in turn."""
        with self._source.opened() as source:
            yield self._but(source=source)

    def _for_workers(self) -> Self:
        """A light copy, for those who get the loaded material beside it."""
        return self._but(source=self._source.for_workers())

    def _as_read(self, frame: int | None, needs_rates: bool) -> Material | None:
        """The input's material, with gaps for the couplings that are to be estimated."""
        source = self._source
        if frame is not None and not source.has_frames:
            raise InputError(f"there are no frames in {source.description}")
        draws_energies = self._disorder is not None
        purpose = Purpose(needs_rates, draws_energies, self._exclude, self._estimates_couplings)
        with recording_warnings() as caveats, gathering_doubts() as doubts:
            material = source.load(frame, purpose)
            if material is None:
                return None
            if "cutoff" in source.options and not source.finds_pairs:
                cutoff = checks.parameter("cutoff", source.options["cutoff"])
                material = with_pairs_within(material, cutoff)
            elif source.file_of_pairs() is not None:
                warn_of_lacking_pairs(material, source.file_of_pairs())
        material = material.with_doubts(doubts).with_caveats(caveats)
        if not self._admits_doubts:
            refuse(material.doubts)
        if frame is not None and frame != source.default_frame():
            material = material.replace(frame=frame)
        if not self._exclude:
            return material
        return material.keep_sites(completion.sites_without(material, self._exclude))

    def _load(self, frame: int | None, needs_rates: bool = True) -> Material | None:
        """The part that does not depend on the seed; None for a lattice, which is built whole."""
        material = self._as_read(frame, needs_rates)
        if material is None:
            return None
        if self._estimates_couplings:
            material = with_gaps_marked(material)
        if self._repeat is None or self._repeats_a_draw:
            return material
        return completion.tile(material, self._repeat)

    @property
    def _repeats_a_draw(self) -> bool:
        """Whether errors are drawn before the cell is repeated, since copies share them."""
        return self._errors is not None and self._disorder is None

    # Realising it.

    def _realise(
        self, loaded: Material | None, seed: Seed, axis: str | None, electrodes: Electrodes
    ) -> Material:
        """The material for one seed, perhaps without rates."""
        checks.optional("axis", axis)
        seed = self._first_stream(loaded, seed)

        def stream(number: int, is_first: bool = False) -> Seed:
            """Numbers that were drawn must not come again. A generator goes on by itself."""
            return (seed, number) if isinstance(seed, int) and not is_first else seed

        open_axis = None if electrodes is Electrodes.NONE or self._grow else axis or "x"
        material = self._source.realise(loaded, self._disorder, seed, open_axis)
        has_drawn = self._disorder is not None
        if self._errors is not None or self._draws_couplings(material):
            material = self._true_film(material, stream(_FOR_ERRORS, not has_drawn))
            has_drawn = True
        if self._grow is not None:
            from nxgrw._physics.energies.growth import grow

            own_seed = stream(_FOR_GROWTH, not has_drawn)
            material = grow(material, self._grow, own_seed, self._is_dipolar, self._seeks_traps)
        if self._guests is not None:
            material = with_guests(material, self._guests, stream(_FOR_GUESTS))
        return with_field_following(material, self._with_electrodes(material, axis, electrodes))

    def _first_stream(self, loaded: Material | None, seed: Seed) -> Seed:
        """A whole number for the loaded frame, or one generator for all stages."""
        if isinstance(seed, numbers.Integral):
            return seed_of_frame(checks.parameter("seed", seed), loaded and loaded.frame)
        check_seed(seed)
        return generator(seed) if self._is_random(loaded) else 0

    def _true_film(self, material: Material, seed: Seed) -> Material:
        """One draw of the errors in the data, and of the estimated couplings."""
        from nxgrw._physics.data_errors.films import PlausibleFilms

        film = PlausibleFilms(material, self._errors or DataErrors()).draw(generator(seed))
        if self._repeat is not None and self._repeats_a_draw:
            return completion.tile(film, self._repeat)
        return film

    def _with_electrodes(
        self, material: Material, axis: str | None, electrodes: Electrodes
    ) -> Material:
        if electrodes is Electrodes.NONE:
            return material.replace(axis=axis or material.axis)
        has_roles = material.with_role(SOURCE).any() or material.with_role(SINK).any()
        is_cut_that_way = has_roles and axis == (material.axis or "x")
        is_asked = self._thickness is not None or (axis is not None and not is_cut_that_way)
        is_needed = electrodes is Electrodes.NEEDED and not has_roles
        if not (is_asked or is_needed):
            return material
        if material.positions is None:
            raise InputError(
                "the material has no positions to cut a slab by; give its sites the roles "
                "'source' and 'sink'"
            )
        thickness = 0.5 if self._thickness is None else self._thickness
        film, _ = cut_open(material, axis or material.axis or "x", thickness)
        return film


def as_film(film: Film | Origin) -> Film:
    """The `Film` itself, or a plain one of a source."""
    return film if isinstance(film, Film) else Film(film)


def _in_our_units(options: dict[str, Any]) -> dict[str, float]:
    """The checked values of those options that may have a unit."""
    rows = {name: PARAMETERS[name] for name in options if name in PARAMETERS}
    return {
        name: checks.parameter(name, options[name])
        for name, row in rows.items()
        if row.kind in DIMENSIONS
    }
