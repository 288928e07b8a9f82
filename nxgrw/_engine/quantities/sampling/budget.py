"""How far sampling goes on by itself, to reach a precision."""

#: In plain hops on a cubic lattice: about a quarter of an hour of one core.
MOST_WORK = 1e10
# After this share of it, an estimate of the work that is left is trusted enough to give up on.
_TRUSTED_SHARE = 0.01


def affordable_growth(work: float, wanted: float, most: float) -> float:
    """By what factor a sample that has taken this `work` grows next, if it wants to grow so much.

    It is at `most` the given one, and 1 if the goal is beyond the budget.
    """
    if wanted <= 1 or work * wanted <= MOST_WORK:
        return min(wanted, most)
    return 2.0 if work < _TRUSTED_SHARE * MOST_WORK else 1.0
