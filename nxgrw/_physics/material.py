"""A material: sites and arcs as columns, with the conditions that its rates hold for."""

import dataclasses
from collections.abc import Iterable, Iterator, Mapping, Sequence
from dataclasses import dataclass, field
from typing import Any

import numpy as np

from nxgrw._base.argument_types import RateLaw
from nxgrw._base.arrays import Floats, Ints, Mask, Selection
from nxgrw._base.errors import DataWarning, InputError, warn
from nxgrw._engine.chains import Arcs, first_bad_rate
from nxgrw._physics.constants import AXES, CHARGES
from nxgrw._physics.geometry.cell import OPEN_SPACE, Cell

ROLES = ("bulk", "source", "sink")
BULK, SOURCE, SINK = range(3)
#: nm: far above rounding in a file, far below a wrong sign, unit or image.
MISMATCH = 0.05
#: The graph's attribute for the warnings that concern the film itself, one in a line.
CAVEATS = "caveats"

# Arcs whose vectors are handled at once, which bounds the memory.
_CHUNK = 1 << 16
_SITE_COLUMNS = ("positions", "energies", "roles", "species")
_ARC_COLUMNS = ("rates", "couplings", "reorganizations", "displacements", "energy_differences")


@dataclass(frozen=True)
class Conditions:
    """What the rates were computed for. `field` is the physical vector, in V/m."""

    temperature: float | None = None
    field: tuple[float, ...] | None = None
    disorder_scale: float | None = None
    #: A law object or function; or, read from a graph, a name that is not one of ours.
    law: RateLaw | None = None
    #: Whether the field was given as a vector. One that was given as a number follows the axis.
    field_is_vector: bool = False
    #: In words, if the field is recorded in two ways that disagree.
    field_doubt: str | None = None

    @property
    def scale(self) -> float:
        return 1.0 if self.disorder_scale is None else self.disorder_scale


@dataclass(frozen=True, eq=False)
class Material:
    """Columns that are unknown are None. Arrays are shared between copies, and never changed."""

    ids: list[Any] | range
    tails: Ints
    heads: Ints
    positions: Floats | None = None
    energies: Floats | None = None
    roles: Ints | None = None
    species: np.ndarray | None = None
    rates: Floats | None = None
    couplings: Floats | None = None
    reorganizations: Floats | None = None
    displacements: Floats | None = None
    #: ε_j − ε_i by arc, for data that has no site energies behind it.
    energy_differences: Floats | None = None
    cell: Cell = OPEN_SPACE
    axis: str | None = None
    carrier_type: str = "hole"
    conditions: Conditions = Conditions()
    #: The user's own columns, as object arrays with None for gaps, and graph attributes.
    site_extras: dict[str, np.ndarray] = field(default_factory=dict)
    arc_extras: dict[str, np.ndarray] = field(default_factory=dict)
    extras: dict[str, Any] = field(default_factory=dict)
    #: For a material from tables: what became of their columns, in plain values.
    reading: dict[str, Any] | None = None
    #: Where its data can mean two things: each cause, with what settles it. No result is given.
    doubts: tuple[str, ...] = ()
    #: Its number among a file's frames, unless it is the one that is read by default.
    frame: int | None = None

    @property
    def size(self) -> int:
        return len(self.ids)

    @property
    def charge(self) -> int:
        return CHARGES[self.carrier_type]

    @property
    def known_positions(self) -> Floats | None:
        """None unless every site has one."""
        if self.positions is None or not np.isfinite(self.positions).all():
            return None
        return self.positions

    @property
    def caveats(self) -> list[str]:
        return caveats_in(self.extras)

    def with_caveats(self, messages: Iterable[str]) -> "Material":
        return self.replace(extras=self.extras | caveats_attribute([*self.caveats, *messages]))

    def warned(self, message: str, category: type[Warning] = DataWarning) -> "Material":
        """Issue a warning, and return the material with it among its caveats."""
        warn(message, category)
        return self.with_caveats([message])

    def with_doubts(self, doubts: Iterable[str]) -> "Material":
        return self.replace(doubts=tuple(dict.fromkeys((*self.doubts, *doubts))))

    def replace(self, **changes: Any) -> "Material":
        return dataclasses.replace(self, **changes)

    def arc_name(self, arc: int) -> str:
        return f"the arc {self.ids[self.tails[arc]]!r} → {self.ids[self.heads[arc]]!r}"

    def arc_keys(self, backwards: bool = False) -> Ints:
        """One number for each ordered pair of sites."""
        first, second = (self.heads, self.tails) if backwards else (self.tails, self.heads)
        return first.astype(np.int64) * self.size + second

    def has_parallel_arcs(self) -> bool:
        return bool((np.diff(np.sort(self.arc_keys())) == 0).any())

    def moving_arcs(self) -> Mask:
        """All but the loops that go nowhere. A loop with a vector leads to the site's own image."""
        moving = self.tails != self.heads
        if self.displacements is not None and not moving.all():
            moving[~moving] = np.nan_to_num(self.displacements[~moving]).any(axis=1)
        return moving

    def images(self) -> Ints | None:
        """The whole cell vectors by which each arc leaves the cell, if the geometry tells them."""
        positions = self.known_positions
        cell = self.cell
        if positions is None or not any(cell.periodic):
            return None
        steps = self.steps("the cell")
        images = np.empty((len(self.tails), 3), np.int32)
        for first in range(0, len(steps), _CHUNK):
            part = slice(first, first + _CHUNK)
            # From the head to where the step ends, which is on an image of the head.
            to_image = steps[part] + positions.take(self.tails[part], axis=0)
            to_image -= positions.take(self.heads[part], axis=0)
            whole_cells = cell.nearest_whole_cells(to_image)
            images[part] = whole_cells
            if np.abs(to_image - whole_cells @ cell.vectors).max() > MISMATCH:
                return None
        return images

    def with_role(self, role: int) -> Mask:
        return np.zeros(self.size, bool) if self.roles is None else self.roles == role

    @property
    def has_electrodes(self) -> bool:
        return bool(self.with_role(SOURCE).any() and self.with_role(SINK).any())

    def arcs(self) -> Arcs:
        if self.rates is None:
            raise InputError("the material has no rates; call set_rates")
        bad = first_bad_rate(self.rates)
        if bad is not None:
            raise InputError(
                f"{self.arc_name(bad)} has the rate {self.rates[bad]}; rates must be finite and "
                "not negative"
            )
        return Arcs(self.size, self.tails, self.heads, self.rates)

    def located(self, purpose: str) -> Floats:
        """The positions, which `purpose` cannot do without."""
        if self.positions is None:
            raise InputError(f"{purpose} needs the position (x, y, z) of every site")
        finite = np.isfinite(self.positions).all(axis=1)
        if not finite.all():
            raise InputError(
                f"site {self.ids[finite.argmin()]!r} has a missing or NaN position (x, y, z), "
                f"which {purpose} needs"
            )
        return self.positions

    def steps(self, purpose: str) -> Floats:
        """Each arc's vector: as stored or, where that is missing, to the nearest image."""
        stored = self.displacements
        if stored is not None and np.isfinite(stored.sum()):
            return stored
        positions = self.located(purpose)
        derived = self.cell.nearest_image(positions[self.heads] - positions[self.tails])
        return derived if stored is None else np.where(np.isfinite(stored), stored, derived)

    def with_rates_alone(self) -> "Material":
        """Without what only served to compute the rates: two thirds of a slab's memory."""
        wraps = self.cell.periodic[AXES.index(self.axis or "x")]
        steps = self.displacements if wraps else None
        return self.replace(couplings=None, reorganizations=None, displacements=steps)

    def take_arcs(self, chosen: Selection) -> "Material":
        return self.replace(
            arc_extras={name: column[chosen] for name, column in self.arc_extras.items()},
            **self._take(("tails", "heads", *_ARC_COLUMNS), chosen),
        )

    def tile_arcs(self, copies: int) -> "Material":
        """The caller must number the copies' ends."""
        columns = self._take(_ARC_COLUMNS, slice(None))
        return self.replace(
            arc_extras={name: np.tile(column, copies) for name, column in self.arc_extras.items()},
            **{name: np.concatenate([column] * copies) for name, column in columns.items()},
        )

    def take_site_columns(self, chosen: Ints, ids: list[Any] | range) -> "Material":
        """The caller must renumber the arcs."""
        return self.replace(
            ids=ids,
            site_extras={name: column[chosen] for name, column in self.site_extras.items()},
            **self._take(_SITE_COLUMNS, chosen),
        )

    def keep_sites(self, kept: Mask) -> "Material":
        chosen = np.flatnonzero(kept)
        numbers = (np.cumsum(kept) - 1).astype(np.int32)
        part = self.take_arcs(kept[self.tails] & kept[self.heads])
        part = part.take_site_columns(chosen, [self.ids[site] for site in chosen])
        return part.replace(tails=numbers[part.tails], heads=numbers[part.heads])

    def parts(self, labels: Ints) -> Iterator["Material"]:
        """The sites with each label from 0 up, and the arcs among them, in one pass."""
        of_arcs = np.where(labels[self.tails] == labels[self.heads], labels[self.tails], -1)
        bounds = np.arange(labels.max() + 2)

        def members(labelled: Ints) -> Sequence[Ints]:
            order = np.argsort(labelled, kind="stable")
            return np.split(order, np.searchsorted(labelled[order], bounds))[1:-1]

        numbers = np.zeros(self.size, np.int32)
        for sites, arcs in zip(members(labels), members(of_arcs), strict=True):
            numbers[sites] = np.arange(len(sites))
            part = self.take_arcs(arcs).take_site_columns(sites, [self.ids[site] for site in sites])
            yield part.replace(tails=numbers[part.tails], heads=numbers[part.heads])

    def _take(self, names: Sequence[str], chosen: Selection) -> dict[str, np.ndarray]:
        columns = {name: getattr(self, name) for name in names}
        return {name: column[chosen] for name, column in columns.items() if column is not None}


def caveats_in(attributes: Mapping[str, Any]) -> list[str]:
    return [line for line in str(attributes.get(CAVEATS) or "").splitlines() if line]


def caveats_attribute(messages: Iterable[str]) -> dict[str, str]:
    """The graph's attribute that holds these warnings, each once; nothing if there are none."""
    lines = dict.fromkeys(" ".join(message.splitlines()) for message in messages)
    return {CAVEATS: "\n".join(lines)} if lines else {}


def mirror(pairs: Material, which: Selection = slice(None)) -> Material:
    """Append the reverse of the arcs `which`, with the same coupling, λ and rate."""
    count = len(pairs.tails)
    both = pairs.take_arcs(np.concatenate((np.arange(count), np.arange(count)[which])))
    both.tails[count:] = pairs.heads[which]
    both.heads[count:] = pairs.tails[which]
    for directed in (both.displacements, both.energy_differences):
        if directed is not None:
            # Unlike negation, this leaves no negative zeros.
            directed[count:] = 0.0 - directed[count:]
    return both


def join_arcs(first: Material, second: Material) -> Material:
    """The `first`, with the `second`'s arcs after its own. A column that one lacks gets gaps."""
    counts = len(first.tails), len(second.tails)

    def joined(one: np.ndarray | None, other: np.ndarray | None) -> np.ndarray | None:
        like = other if one is None else one
        if like is None:
            return None
        gap = np.nan if like.dtype == float else None
        parts = [
            np.full((count, *like.shape[1:]), gap) if part is None else part
            for part, count in zip((one, other), counts, strict=True)
        ]
        return np.concatenate(parts)

    columns = ("tails", "heads", *_ARC_COLUMNS)
    extras = first.arc_extras | second.arc_extras
    return first.replace(
        arc_extras={k: joined(first.arc_extras.get(k), second.arc_extras.get(k)) for k in extras},
        **{name: joined(getattr(first, name), getattr(second, name)) for name in columns},
    )
