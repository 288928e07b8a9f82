"""A film's unknown couplings, and the laws that its known ones give for them."""

from typing import NamedTuple

import numpy as np

from nxgrw._base.argument_types import Seed
from nxgrw._base.arrays import Floats, Ints, Mask, first_members, group_numbers
from nxgrw._base.errors import InputError
from nxgrw._physics.couplings import marks
from nxgrw._physics.couplings.law import DONORS, Law, Offset, Predictor, best_law, offset_from
from nxgrw._physics.energies.disorder import generator
from nxgrw._physics.energies.guests import structure_labels
from nxgrw._physics.material import Material

PURPOSE = "estimating couplings"
# A pair is out of reach if no known one has its length to within this share. A line can be trusted
# that far, and for so few of the pairs it does not matter.
_REACH = 0.15
_FEW_OUT_OF_REACH = 0.02
# A coupling of 0 is taken to be this share of the least that is not.
_UNDETECTED = 0.1
# A pair's direction has three numbers, and so predicts better by chance more easily than one.
_DIRECTION_MUST_BEAT = 0.7
# In ln|J|: how far two kinds of pair may differ, before any is computed.
_BETWEEN_KINDS = 1.0
_COMPUTE_MORE = "nxgrw dimers chooses some to compute"


class Dimers(NamedTuple):
    """A film's distinct pairs. All but `of_arcs` is by pair."""

    #: By arc, its pair.
    of_arcs: Ints
    #: One arc of each pair.
    arcs: Ints
    vectors: Floats
    #: A number for each pair of species.
    kinds: Ints
    #: |J|, or NaN where it is unknown.
    couplings: Floats

    @property
    def lengths(self) -> Floats:
        return np.linalg.norm(self.vectors, axis=1)

    @property
    def is_known(self) -> Mask:
        return ~np.isnan(self.couplings)


def kinds_of_pairs(material: Material) -> Ints:
    """A number for each arc's two species, whichever comes first."""
    labels = structure_labels(material)
    ends = labels[material.tails], labels[material.heads]
    return np.minimum(*ends) * (labels.max(initial=0) + 1) + np.maximum(*ends)  # type: ignore[no-any-return]


def dimers_of(material: Material) -> Dimers:
    pairs = marks.original_pairs(material)
    arcs = first_members(pairs)
    couplings = np.full(len(arcs), np.nan)
    is_known = ~marks.is_unknown(material)
    if material.couplings is not None:
        couplings[pairs[is_known]] = np.abs(material.couplings[is_known])
    kinds = group_numbers(kinds_of_pairs(material)[arcs])
    return Dimers(pairs, arcs, material.steps(PURPOSE)[arcs], kinds, couplings)


def obstacle(dimers: Dimers, among: Mask | bool = True) -> str | None:
    """The reason why the known pairs give no law for the unknown ones, if they do not."""
    lengths = dimers.lengths
    known = np.sort(lengths[dimers.is_known & among])
    wanted = lengths[~dimers.is_known & among]
    if not len(wanted):
        return None
    if len(known) < DONORS:
        return f"{len(known)} known couplings are too few to estimate the others; it takes {DONORS}"
    if not (dimers.couplings[dimers.is_known & among] > 0).any():
        return "all known couplings are 0, which tells nothing of the others"
    above = np.searchsorted(known, wanted).clip(1, len(known) - 1)
    gaps = np.minimum(np.abs(known[above] - wanted), np.abs(known[above - 1] - wanted))
    out_of_reach = wanted[gaps > _REACH * wanted]
    if len(out_of_reach) <= _FEW_OUT_OF_REACH * len(wanted):
        return None
    return (
        f"{len(out_of_reach):,} pairs, from {out_of_reach.min():.2f} to {out_of_reach.max():.2f} "
        f"nm long, have no known coupling near their length (those are from {known[0]:.2f} to "
        f"{known[-1]:.2f} nm); leave them out with a shorter cutoff, or compute some"
    )


def _dimers_to_estimate(material: Material) -> Dimers:
    dimers = dimers_of(material)
    problem = obstacle(dimers)
    if problem:
        raise InputError(f"{problem} ({_COMPUTE_MORE})")
    return dimers


class CouplingEstimates:
    """The laws from which a film's unknown couplings are drawn.

    Each pair of species has its own law if it can. The others have that of all pairs.
    """

    def __init__(self, material: Material) -> None:
        self._material = material
        self.dimers = dimers = _dimers_to_estimate(material)
        self._is_drawn = marks.is_unknown(material)
        self._laws: list[tuple[Law, Offset]] = []
        least = dimers.couplings[dimers.couplings > 0].min(initial=np.inf)
        logs = np.log(np.maximum(dimers.couplings, _UNDETECTED * least))
        predictors = self._predictors()

        for kind in np.unique(dimers.kinds[~dimers.is_known]):
            is_own = dimers.kinds == kind
            wanted = np.flatnonzero(is_own & ~dimers.is_known)
            if obstacle(dimers, is_own) is None:
                law = best_law(predictors, logs, np.flatnonzero(is_own & dimers.is_known), wanted)
                offset = Offset(0.0, 0.0)
            else:
                law = best_law(predictors, logs, np.flatnonzero(dimers.is_known), wanted)
                offset = offset_from(
                    law.errors[is_own[law.known]], law.errors.std(), _BETWEEN_KINDS
                )
            self._laws.append((law, offset))

    def _predictors(self) -> list[Predictor]:
        lengths = self.dimers.lengths
        predictors = [
            Predictor("the distance between centres", lengths, lengths[:, None]),
            Predictor(
                "the vector between centres", lengths, self.dimers.vectors, _DIRECTION_MUST_BEAT
            ),
        ]
        contacts = marks.numbers_in(self._material, marks.CONTACT_DISTANCE)[self.dimers.arcs]
        if np.isfinite(contacts).all():
            in_words = "the distance between nearest atoms"
            predictors.append(Predictor(in_words, contacts, contacts[:, None]))
        return predictors

    @property
    def predicted_by(self) -> str:
        return " or ".join(sorted({law.predictor.in_words for law, _ in self._laws}))

    @property
    def variances(self) -> Floats:
        """The variance of each pair's ln|J| among the draws."""
        variances = np.zeros(len(self.dimers.arcs))
        for law, offset in self._laws:
            variances[law.wanted] = law.variances + offset.deviation**2
        return variances

    def draw(self, random: np.random.Generator) -> Floats:
        """The couplings by arc. Those that are known stay as they are."""
        by_pair = self.dimers.couplings.copy()
        for law, offset in self._laws:
            by_pair[law.wanted] = np.exp(law.draw(random) + random.normal(*offset))
        drawn = by_pair[self.dimers.of_arcs]
        given = self._material.couplings
        return drawn if given is None else np.where(self._is_drawn, drawn, given)


def seeds_of_a_draw(random: np.random.Generator) -> list[int]:
    """A seed for each kind of error in a true film. Together they seed its estimated couplings."""
    return list(random.integers(2**62, size=3).tolist())


def with_gaps_marked(material: Material) -> Material:
    """The material with its unknown couplings marked as estimates, which are yet to be drawn."""
    dimers = _dimers_to_estimate(material)
    extras = {k: v for k, v in material.arc_extras.items() if k != marks.ESTIMATED}
    if not dimers.is_known.all():
        extras[marks.ESTIMATED] = np.where(dimers.is_known, None, True)[dimers.of_arcs]  # type: ignore[call-overload]
        extras[marks.ORIGINAL_PAIR] = dimers.of_arcs
    reorganizations = _with_usual_values(material)
    return material.replace(reorganizations=reorganizations, rates=None, arc_extras=extras)


def with_estimates(material: Material, seed: Seed) -> Material:
    """The material with one draw for each unknown coupling, marked as such, and no rates."""
    marked = with_gaps_marked(material)
    random = generator(seeds_of_a_draw(generator(seed)))
    return marked.replace(couplings=CouplingEstimates(marked).draw(random))


def _with_usual_values(material: Material) -> Floats | None:
    """Each arc's λ, with the median of its two species' pairs for one that has none."""
    if material.reorganizations is None:
        return None
    values = material.reorganizations.copy()
    kinds = kinds_of_pairs(material)
    # A pair whose J is 0 may have been given any λ.
    is_missing = ~(values > 0)
    for kind in np.unique(kinds[is_missing]):
        given = values[(kinds == kind) & ~is_missing]
        lacking = (kinds == kind) & is_missing
        if not len(given):
            raise InputError(
                f"{material.arc_name(int(lacking.argmax()))} has no λ, nor has any other pair of "
                "those species; give it in the table of sites, or as reorganization= "
                "(--reorganization)"
            )
        values[lacking] = np.median(given)
    return values


def spread_over_lengths(dimers: Dimers, count: int, random: np.random.Generator) -> Ints:
    """So many of the unknown pairs, to compute while too few are known to rank the others.

    Each pair of species gets an equal share of them.
    """
    unknown = random.permutation(np.flatnonzero(~dimers.is_known))
    by_kind = [unknown[dimers.kinds[unknown] == kind] for kind in np.unique(dimers.kinds)]
    chosen: list[int] = []
    # The rare kinds go first, and leave to the others what they cannot fill.
    for done, pairs in enumerate(sorted(by_kind, key=len)):
        share = min((count - len(chosen)) // (len(by_kind) - done), len(pairs))
        if share:
            chosen += pairs[_evenly(dimers.lengths[pairs], share)].tolist()
    return np.array(chosen, np.int64)


def _evenly(lengths: Floats, count: int) -> Ints:
    """Places that are spread half evenly in length, for the few short pairs, and half in rank."""
    # Rounded, so that the pairs of one shell of a lattice stay in their random order.
    lengths = lengths.round(4)
    order = np.argsort(lengths, kind="stable")
    by_length = (lengths[order] - lengths.min()) / (np.ptp(lengths) or 1.0)
    measure = by_length + np.linspace(0, 1, len(lengths))
    places = np.searchsorted(measure, np.linspace(0, measure[-1], count))
    # Where two steps meet one pair, the second takes the next.
    steps = np.arange(count)
    places = np.maximum.accumulate(places - steps).clip(max=len(lengths) - count) + steps
    return order[places]  # type: ignore[no-any-return]
