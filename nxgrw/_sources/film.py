"""A recipe for a material: what sweeps and commands build their arrays from."""

import dataclasses
from collections.abc import Iterator, Sequence
from contextlib import contextmanager
from dataclasses import dataclass
from enum import Enum, auto
from typing import TYPE_CHECKING, Any, TypeAlias, Unpack

from nxgrw._base import checks
from nxgrw._base.argument_types import Energy, EnergyError, StatedWidths
from nxgrw._base.doubts import gathering_doubts, refuse
from nxgrw._base.errors import InputError, recording_warnings
from nxgrw._base.files import PathLike
from nxgrw._base.parameters import PARAMETERS, PRECISION
from nxgrw._base.units import DIMENSIONS
from nxgrw._bulk.request import Request, checked_request
from nxgrw._io.tables.options import FilmKeywords, Purpose
from nxgrw._physics import completion
from nxgrw._physics.constants import AXES
from nxgrw._physics.couplings.estimates import with_estimates
from nxgrw._physics.couplings.marks import has_estimates, without_draws
from nxgrw._physics.data_errors.stated import DataErrors, data_errors
from nxgrw._physics.energies.disorder import Disorder, generator, seed_of_frame
from nxgrw._physics.energies.guests import Guests, with_guests
from nxgrw._physics.geometry.electrodes import cut_open
from nxgrw._physics.material import SINK, SOURCE, Material
from nxgrw._physics.rates.computing import with_field_following
from nxgrw._sources.formats import recognise
from nxgrw._sources.source import Source

if TYPE_CHECKING:
    import networkx as nx

#: What a `Film` can be made from.
Origin: TypeAlias = "Sequence[int] | nx.Graph | PathLike | Sequence[PathLike]"


class Electrodes(Enum):
    #: Cut a slab, unless there is one.
    NEEDED = auto()
    #: Cut only for an axis or a thickness.
    IF_ASKED = auto()
    #: Keep the periodic bulk.
    NONE = auto()


@dataclass(frozen=True)
class Recipe:
    """A source, and what is done to it. `Film` is its public face."""

    source: Source
    disorder: Disorder | None
    exclude: list[str]
    repeat: Sequence[int] | None
    thickness: float | None
    grow: Sequence[int] | None
    #: Whether the energies' correlation is stated to go on as 1/r.
    dipolar: bool = False
    #: If any are stated, each seed is a draw of the true film.
    errors: DataErrors | None = None
    #: Each seed places them anew, in the whole film.
    guests: Guests | None = None
    #: Whether each seed draws the estimated couplings again, if there are any.
    redraws_couplings: bool = True
    #: Whether an input that is in doubt is loaded all the same, so that its doubts can be listed.
    admits_doubts: bool = False

    @property
    def draws_energies(self) -> bool:
        return self.disorder is not None or self.grow is not None

    def is_random(self, loaded: Material | None) -> bool:
        is_changed = self.errors is not None or self.guests is not None
        return self.draws_energies or is_changed or self.draws_couplings(loaded)

    def draws_couplings(self, loaded: Material | None) -> bool:
        if loaded is None:
            return bool(self.source.options.get("estimate_couplings"))
        return self.redraws_couplings and has_estimates(loaded)

    def request(
        self, true_sigma: StatedWidths | None, precision: float | None, seed: int | None
    ) -> Request:
        """The request for an estimate of this film. Energies that it draws have a known width."""
        is_changed = self.grow or (self.errors and self.errors.has_energy_error)
        if true_sigma is None and self.disorder and not is_changed:
            true_sigma = self.disorder.sigma
        return checked_request(
            true_sigma,
            "dipolar" if self.dipolar else None,
            PRECISION if precision is None else precision,
            checks.optional("sampling_seed", seed) or 0,
        )

    @property
    def _repeats_a_draw(self) -> bool:
        """Copies of a molecule share its error, so it is drawn before they are made."""
        return self.errors is not None and self.disorder is None

    def require_use_of_tail(self) -> None:
        """For work other than the material's mobility, which would ignore the statement."""
        if self.dipolar and not self.draws_energies:
            raise InputError(
                "a dipolar correlation is for energies that are drawn or grown (--sigma, --grow), "
                "or for the material's mobility"
            )

    def as_read(self, frame: int | None, complete: bool) -> Material | None:
        """With gaps for the couplings that are to be estimated."""
        if frame is not None and not self.source.has_frames:
            raise InputError(f"there are no frames in {self.source.description}")
        purpose = Purpose(complete, self.disorder is not None, self.exclude)
        with recording_warnings() as caveats, gathering_doubts() as doubts:
            material = self.source.load(frame, purpose)
        if material is None:
            return None
        material = material.with_doubts(doubts)
        if not self.admits_doubts:
            refuse(material.doubts)
        material = material.with_caveats(caveats)
        if frame is not None and frame != self.source.default_frame():
            material = material.replace(frame=frame)
        if not self.exclude:
            return material
        return material.keep_sites(completion.sites_without(material, self.exclude))

    def load(self, frame: int | None, complete: bool = True) -> Material | None:
        """The part that does not depend on the seed; None for a lattice, which is built whole."""
        material = self.as_read(frame, complete)
        if material is None:
            return None
        if self.source.options.get("estimate_couplings"):
            material = with_estimates(material, 0)
        if self.repeat is None or self._repeats_a_draw:
            return material
        return completion.tile(material, self.repeat)

    def realise(
        self, loaded: Material | None, seed: int | None, axis: str | None, electrodes: Electrodes
    ) -> Material:
        """One realisation, perhaps without rates."""
        if axis is not None:
            checks.one_of("axis", axis, AXES)
        # Only a film that draws nothing has no seed.
        seed = checks.count("seed", seed or 0, least=0)
        seed = seed_of_frame(seed, None if loaded is None else loaded.frame)
        open_axis = None if electrodes is Electrodes.NONE else axis or "x"
        material = self.source.realise(
            loaded, self.disorder, seed, None if self.grow else open_axis
        )
        is_a_draw = self.errors is not None or self.draws_couplings(material)
        if is_a_draw:
            material = self._true_film(material, self.errors or DataErrors(), seed)
        if self.grow is not None:
            from nxgrw._physics.energies.growth import grow

            # Numbers that were drawn from the seed must not come again.
            own_seed = seed if self.disorder is None and not is_a_draw else (seed, 1)
            material = grow(material, self.grow, own_seed, self.dipolar)
        if self.guests is not None:
            material = with_guests(material, self.guests, (seed, 3))
        if electrodes is Electrodes.NONE:
            return with_field_following(material, material.replace(axis=axis or material.axis))
        return with_field_following(material, self._with_electrodes(material, axis, electrodes))

    def _with_electrodes(
        self, material: Material, axis: str | None, electrodes: Electrodes
    ) -> Material:
        has_roles = material.with_role(SOURCE).any() or material.with_role(SINK).any()
        is_cut_that_way = has_roles and axis == (material.axis or "x")
        is_asked = self.thickness is not None or (axis is not None and not is_cut_that_way)
        is_needed = electrodes is Electrodes.NEEDED and not has_roles
        if not (is_asked or is_needed):
            return material
        if material.positions is None:
            raise InputError(
                "the material has no positions to cut a slab by; give its sites the roles "
                "'source' and 'sink'"
            )
        thickness = 0.5 if self.thickness is None else self.thickness
        film, _ = cut_open(material, axis or material.axis or "x", thickness)
        return film

    def _true_film(self, material: Material, errors: DataErrors, seed: int) -> Material:
        from nxgrw._physics.data_errors.films import PlausibleFilms

        own_seed = seed if self.disorder is None else (seed, 2)
        film = PlausibleFilms(material, errors).draw(generator(own_seed))
        if self.repeat is not None and self._repeats_a_draw:
            return completion.tile(film, self.repeat)
        return film

    @contextmanager
    def opened(self) -> Iterator["Recipe"]:
        """For loading many frames in turn."""
        with self.source.opened() as source:
            yield dataclasses.replace(self, source=source)

    def for_workers(self) -> "Recipe":
        return dataclasses.replace(self, source=self.source.for_workers())

    def identity(self, loaded: Material | None) -> dict[str, Any]:
        """What must be equal for two sweeps to be of the same film. Paths are not part of it."""
        identity = {
            "source": self.source.fingerprint(loaded and without_draws(loaded)),
            "disorder": None if self.disorder is None else dataclasses.asdict(self.disorder),
            "exclude": sorted(self.exclude),
            "repeat": self.repeat,
            "thickness": self.thickness,
        }
        if self.grow is not None:
            identity["grow"] = self.grow
        if self.draws_couplings(loaded):
            identity["estimated_couplings"] = True
        if self.dipolar:
            identity["dipolar"] = True
        if self.errors is not None:
            identity["data_errors"] = self.errors.identity()
        options = self.source.options
        return identity | {"carrier_type": "hole"} | options | _in_our_units(options)


def _in_our_units(options: dict[str, Any]) -> dict[str, float]:
    """The checked values of those options that may have a unit."""
    rows = {name: PARAMETERS[name] for name in options if name in PARAMETERS}
    return {
        name: checks.parameter(name, options[name])
        for name, row in rows.items()
        if row.kind in DIMENSIONS
    }


class Film:
    """A recipe for a material, from which `sweep` makes each realisation without building a graph.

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
    thickness : float or str, optional
        The depth of each electrode (nm), as in `slab`.
    energy_error, coupling_error, reorganization_error : float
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
        thickness: float | str | None = None,
        energy_error: EnergyError = 0.0,
        coupling_error: float = 0.0,
        reorganization_error: Energy = 0.0,
        error_model: str = "classical",
        **options: Unpack[FilmKeywords],
    ) -> None:
        given = {name: value for name, value in options.items() if value is not None}
        if not checks.flag("estimate_couplings", given.get("estimate_couplings", False)):
            given.pop("estimate_couplings", None)
        # A reader gets them as they are given, to know whether their unit was named.
        _in_our_units(given)
        found = recognise(source, given)
        # A film that has its own energies can still be stated to be polar.
        dipolar = isinstance(correlated, str) and correlated == "dipolar"
        if sigma is None and (
            (correlated is not False and not dipolar) or distribution != "gaussian"
        ):
            raise InputError("a correlation or a distribution of energies needs sigma= (--sigma)")
        used = sorted(given)
        if exclude:
            used.append("exclude")
        if repeat is not None:
            used.append("repeat")
        for name in used:
            if name not in found.accepted:
                raise InputError(f"the option {name!r} does not apply to {found.description}")
        if grow is not None and repeat is not None:
            raise InputError("grow repeats the cell itself; leave out repeat= (--repeat)")
        errors = data_errors(energy_error, coupling_error, reorganization_error, error_model)
        disorder = None
        if sigma is not None:
            disorder = Disorder(
                checks.parameter("sigma", sigma), correlated, distribution, found.mean_energy
            )
        self._recipe = Recipe(
            source=found,
            disorder=disorder,
            exclude=[] if exclude is None else completion.species_listed(exclude),
            repeat=None if repeat is None else completion.checked_copies(repeat),
            thickness=checks.optional("thickness", thickness),
            grow=None if grow is None else completion.checked_copies(grow),
            dipolar=dipolar,
            errors=errors if errors.is_stated else None,
        )

    def __repr__(self) -> str:
        return f"<Film from {self._recipe.source.description}>"


def recipe_of(film: "Film | Origin") -> Recipe:
    """Of a `Film`, or of the source of one."""
    return (film if isinstance(film, Film) else Film(film))._recipe
