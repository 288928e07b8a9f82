"""The mean-field balance, linearised: the solve within each step of Newton's method."""

from contextlib import suppress
from functools import partial

import numpy as np

from nxgrw._base.arrays import Floats
from nxgrw._base.errors import TooLargeError
from nxgrw._base.threads import side_by_side
from nxgrw._engine.chains.anchor import anchor_at
from nxgrw._engine.chains.arcs import Arcs
from nxgrw._engine.chains.winding import (
    Pairs,
)
from nxgrw._engine.proof.corrector import Corrector, StoppingCriteria
from nxgrw._engine.routes.aggregation import Aggregation
from nxgrw._engine.routes.cost import Use, fronts_that_pay
from nxgrw._engine.routes.elimination.factors import Elimination, plan_elimination, require_room

# Its two solves go to the last digit.
_USE = Use(solves=4)
# The most work to spend on an elimination: some ten seconds.
_MOST_OPERATIONS = 3e11


class Jacobian:
    """The chain on which a small change in the occupations moves, with one site held fixed."""

    def __init__(self, pairs: Pairs, rates: Floats, p: Floats, q: Floats, direct: bool) -> None:
        """For the occupations `p` and vacancies `q`. With `direct` it eliminates if it can."""
        # ∂p/∂(logit).
        capacities = p * q
        self._capacities = capacities
        self._null_vector: Floats | None = None
        self._corrector: Corrector | None = None
        if pairs.size == 1:
            return
        tails = np.append(pairs.tails, pairs.heads)
        heads = np.append(pairs.heads, pairs.tails)
        # ∂(net flow)/∂p of the tail, for both ways of each pair.
        linear = rates.ravel() * q[heads] + rates[::-1].ravel() * p[heads]
        anchor = int(capacities.argmax())
        chain, self._sites, supply = anchor_at(Arcs(pairs.size, tails, heads, linear), anchor)
        self._supply = supply * capacities[anchor]
        with suppress(TooLargeError):
            fronts = plan_elimination(chain) if direct else fronts_that_pay(chain, _USE)
            if fronts is not None:
                require_room(fronts, most_operations=_MOST_OPERATIONS)
                self._corrector = Elimination(chain, fronts)
        if self._corrector is None:
            self._corrector = Aggregation(chain, capacities[self._sites])

    def solve(self, surplus: Floats) -> tuple[Floats, Floats]:
        """The change in the logits that removes `surplus`; and the Jacobian's null vector.

        That is the change which fills the box further and keeps every balance.
        """
        corrector = self._corrector
        if corrector is None:
            return np.zeros(1), np.ones(1)
        sites = self._sites
        scale = self._capacities[sites]

        def change_for(rhs: Floats, at_anchor: float) -> Floats:
            change = np.full(len(surplus), at_anchor)
            # A rough solve will not do: most of the surplus cancels between close neighbours.
            with np.errstate(all="ignore"):
                solved = corrector.solve(
                    rhs, transposed=True, criteria=StoppingCriteria(scale=scale)
                )
            change[sites] = solved / scale
            return change

        if self._null_vector is not None:
            return change_for(surplus[sites], 0.0), self._null_vector
        tasks = [partial(change_for, surplus[sites], 0.0), partial(change_for, self._supply, 1.0)]
        particular, null_vector = side_by_side(tasks, 100 * len(sites))
        self._null_vector = null_vector / np.abs(null_vector).max()
        return particular, self._null_vector

    def largest_response(self, surplus: Floats) -> float:
        """About the largest change in a logit that a surplus ≥ 0 can call for."""
        if self._corrector is None:
            return 0.0
        scale = self._capacities[self._sites]
        solved = self._corrector.solve(
            surplus[self._sites], transposed=True, criteria=StoppingCriteria(1e-2, scale=scale)
        )
        return float(np.abs(solved / scale).max())
