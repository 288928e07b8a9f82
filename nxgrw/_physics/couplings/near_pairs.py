"""The pairs that a film's geometry has, and that its arcs lack."""

import itertools
import math

import numpy as np
import scipy

from nxgrw._base import checks
from nxgrw._base.arrays import Mask, group_numbers
from nxgrw._base.doubts import option
from nxgrw._base.errors import DataWarning, InputError, warn
from nxgrw._physics.couplings.estimates import kinds_of_pairs
from nxgrw._physics.couplings.marks import is_estimated
from nxgrw._physics.geometry.cell import median_neighbour_distance, pairs_within
from nxgrw._physics.geometry.misplaced import misplaced_sites
from nxgrw._physics.material import MISMATCH, Material, join_arcs, mirror
from nxgrw._physics.pairs import pair_numbers

#: A site's attribute for its partners whose computed coupling is 0, which are no arcs. It has their
#: vectors in nm, as in "0.8 0 0;0 0.8 0", since those outlive a renumbering or a repeat.
UNCOUPLED = "uncoupled_at"
_ADVICE = (
    "if they were not computed, estimate them with estimate_couplings (--estimate-couplings "
    "--cutoff NM)"
)
# Fewer sites are a unit cell or a toy, whose pairs were chosen by hand.
_LEAST_SITES = 50
# The pairs of about so many sites tell the share that is missing, at little cost to a reader.
_SAMPLED_SITES = 2000
# A near pair is no longer than that to a molecule's so-manyth neighbour.
_NEAR_NEIGHBOURS = 6
# A list that is made by atoms' distances, and not by centres', lacks a few near pairs too.
_MANY_MISSING = 0.2
# Pairs that are shorter than the median by this share are not of its shell.
_ONE_SHELL = 0.05
# Hop vectors that agree to so many decimals, in nm, are of one direction in a lattice.
_DECIMALS = 2
# A length is stretched by this, so that rounding in a file does not cut a lattice's shell.
_ROUNDED = 1.001
# A pair is one of the longest if it has this share of the cutoff.
_LAST_SHELL = 0.9


def _pairs_within(material: Material, cutoff: float, stride: int = 1) -> tuple[Material, Mask]:
    """One arc for each, with only its vector; and whether the material has it, either way."""
    tails, heads, steps = pairs_within(material.cell, material.located("a cutoff"), cutoff, stride)
    bare = Material(
        material.ids,
        tails.astype(np.int32),
        heads.astype(np.int32),
        material.positions,
        species=material.species,
        site_extras=material.site_extras,
        displacements=steps,
        cell=material.cell,
    )
    own = bare.replace(
        tails=material.tails, heads=material.heads, displacements=material.steps("a cutoff")
    )
    own = own.take_arcs(np.minimum(own.tails, own.heads) % stride == 0)
    numbers = pair_numbers(join_arcs(own, bare))
    count = len(own.tails)
    return bare, np.isin(numbers[count:], numbers[:count])


def without_zero_couplings(material: Material) -> Material:
    """The material without its arcs of J = 0. Their sites remember that those were computed."""
    is_zero = np.asarray(material.couplings) == 0
    if not is_zero.any():
        return material
    hops = material.take_arcs(~is_zero)
    if material.known_positions is None:
        return hops
    zeros = material.take_arcs(is_zero & (material.tails <= material.heads))
    vectors: dict[int, list[str]] = {}
    steps = (zeros.steps("pairs").round(_DECIMALS) + 0.0).tolist()
    for site, (x, y, z) in zip(zeros.tails.tolist(), steps, strict=True):
        vectors.setdefault(site, []).append(f"{x:g} {y:g} {z:g}")
    column = np.full(material.size, None, object)
    column[list(vectors)] = [";".join(texts) for texts in vectors.values()]
    return hops.replace(site_extras=hops.site_extras | {UNCOUPLED: column})


def _is_uncoupled(near: Material) -> Mask:
    """By arc, whether either of its sites remembers it as `UNCOUPLED`."""
    column = near.site_extras.get(UNCOUPLED, ())
    texts = [(site, text) for site, text in enumerate(column) if isinstance(text, str)]
    if not texts or not len(near.tails):
        return np.zeros(len(near.tails), bool)
    try:
        rows = [[site, *vector.split()] for site, text in texts for vector in text.split(";")]
        # A site's number is a fourth coordinate, in which sites are far apart.
        known = scipy.spatial.KDTree(np.array(rows, float).reshape(len(rows), 4))
    except ValueError:
        raise InputError(
            f"a site's {UNCOUPLED!r} must be vectors, as in '0.8 0 0;0 0.8 0'"
        ) from None
    steps = near.steps("a cutoff")
    asked = np.vstack((np.column_stack((near.tails, steps)), np.column_stack((near.heads, -steps))))
    distances, _ = known.query(asked, distance_upper_bound=MISMATCH)
    return np.isfinite(distances).reshape(2, -1).any(axis=0)  # type: ignore[no-any-return]


def with_pairs_within(material: Material, cutoff: float) -> Material:
    """The new arcs go both ways, and have gaps for all but their vectors and any known J of 0."""
    near, is_listed = _pairs_within(material, checks.positive("cutoff", cutoff))
    if not len(near.tails):
        raise InputError(f"no two sites are within the cutoff of {cutoff:g} nm; check the units")
    if material.energy_differences is not None and not is_listed.all():
        raise InputError("pairs that a cutoff adds have no energy_difference; give site energies")
    listed = material.replace(displacements=material.steps("a cutoff"))
    new = near.take_arcs(~is_listed)
    is_zero = _is_uncoupled(new)
    if is_zero.any():
        new = new.replace(couplings=np.where(is_zero, 0.0, np.nan))
    return join_arcs(listed, mirror(new))


def with_pairs_beyond(
    film: Material, stretch: float, random: np.random.Generator
) -> Material | None:
    """A draw of a film that has estimates, with the pairs of a cutoff `stretch` times as long.

    Each is like one of the film's longest pairs, continued along the line of ln|J| against the
    length. None if there are no such pairs, or the film's all have one length.
    """
    couplings = np.abs(np.asarray(film.couplings))
    lengths = np.linalg.norm(film.steps("a cutoff"), axis=1)
    is_coupled = couplings > 0
    longest = lengths[is_estimated(film)].max()
    has_slope = lengths[is_coupled].max() > _ROUNDED * lengths[is_coupled].min()
    if not has_slope or film.known_positions is None or film.energy_differences is not None:
        return None
    slope, _ = np.polyfit(lengths[is_coupled], np.log(couplings[is_coupled]), 1)

    near, is_listed = _pairs_within(film, stretch * longest)
    new_lengths = np.linalg.norm(near.steps("a cutoff"), axis=1)
    is_beyond = ~is_listed & ~_is_uncoupled(near) & (new_lengths > _ROUNDED * longest)
    if not is_beyond.any():
        return None
    last_shell = np.flatnonzero((lengths > _LAST_SHELL * longest) & (lengths <= longest))
    donors = random.choice(last_shell, is_beyond.sum())
    decays = np.exp(min(slope, 0.0) * (new_lengths[is_beyond] - lengths[donors]))
    beyond = near.take_arcs(is_beyond).replace(couplings=couplings[donors] * decays)
    if film.reorganizations is not None:
        beyond = beyond.replace(reorganizations=film.reorganizations[donors])
    listed = film.replace(displacements=film.steps("a cutoff"), rates=None)
    return join_arcs(listed, mirror(beyond))


def lacking_couplings(material: Material) -> list[str]:
    """A sentence if arcs have no coupling, or if many of the near pairs have no arc."""
    if material.couplings is None or not len(material.tails):
        return []
    is_empty = np.isnan(material.couplings)
    if is_empty.any():
        return [f"{is_empty.sum():,} arcs have no coupling; {_ADVICE}"]
    return _lacking_pairs(material)


def asking_for_estimates() -> str:
    """The option that has the missing couplings estimated, ready to paste."""
    return option(estimate_couplings=True)


def warn_of_lacking_pairs(material: Material, name: object) -> None:
    """For a reader of the file `name`. Nothing in a result would show the lack."""
    for finding in _lacking_pairs(material):
        warn(f"{name}: {finding}", DataWarning)


def _lacking_pairs(material: Material) -> list[str]:
    positions = material.known_positions
    has_couplings = material.couplings is not None and len(material.tails) > 0
    if not has_couplings or positions is None or material.size < _LEAST_SITES:
        return []
    steps = material.steps("info")
    usual = float(np.median(np.linalg.norm(steps, axis=1)))
    sample = positions[:: 1 + material.size // 300]
    reach = min(usual, median_neighbour_distance(positions, sample, _NEAR_NEIGHBOURS))
    # A stride that shares no factor with the size meets every kind of site in a repeated cell.
    strides = itertools.count(max(material.size // _SAMPLED_SITES, 1))
    stride = next(stride for stride in strides if math.gcd(stride, material.size) == 1)
    near, is_listed = _pairs_within(material, reach * _ROUNDED, stride)
    is_listed |= _is_uncoupled(near)

    # A model may leave out all pairs of two species, or all of one direction in a lattice.
    is_expected = np.isin(kinds_of_pairs(near), kinds_of_pairs(material))
    vectors = near.steps("info")
    is_shorter = np.linalg.norm(vectors, axis=1) < (1 - _ONE_SHELL) * reach
    rounded = np.rint(np.vstack((vectors, -vectors)) * 10**_DECIMALS).astype(np.int64)
    directions = group_numbers(rounded).reshape(2, -1).min(axis=0)
    is_expected &= is_shorter | np.isin(directions, directions[is_listed])
    if not is_expected.any() or np.mean(~is_listed[is_expected]) <= _MANY_MISSING:
        return []
    if misplaced_sites(material):
        # That is the cause, and has a doubt of its own.
        return []
    return [
        f"{np.mean(~is_listed):.0%} of the pairs within {reach:.2g} nm have no coupling, and count "
        f"as 0, which makes the film too slow; {_ADVICE}"
    ]
