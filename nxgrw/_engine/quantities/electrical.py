"""Resistances, currents and PageRank, as walks on a chain.

In a network of conductances c_ij = c_ji, the potentials of a unit current into a grounded node are
the times spent by a walker with the rates c_ij, and the currents are its net flux.

P. G. Doyle and J. L. Snell, "Random Walks and Electric Networks", MAA (1984).
"""

import numpy as np

from nxgrw._base.arrays import Floats, Ints, sum_by
from nxgrw._base.memory import require_memory
from nxgrw._base.progress import Progress
from nxgrw._engine.chains.arcs import Arcs
from nxgrw._engine.chains.chain import build_chain
from nxgrw._engine.proof.system import System
from nxgrw._engine.quantities.flux import PairFlows, pair_flows
from nxgrw._engine.quantities.passage import Passage, solve_small_values
from nxgrw._engine.quantities.walk import Walk
from nxgrw._engine.routes.cost import Use
from nxgrw._engine.routes.elimination.factors import Elimination, plan_elimination
from nxgrw._engine.routes.solver import Solver


def _grounded(network: Arcs, ground: int) -> Walk:
    return Walk(network, np.arange(network.size) == ground)


def resistance(network: Arcs, first: int, second: int, rtol: float) -> float:
    """Between two nodes of a connected network, proven."""
    if first == second:
        return 0.0
    passage = Passage(_grounded(network, second), np.array([first]), rtol)
    return float(passage.dwell.values[passage.starts[0]])


def resistances_to(network: Arcs, ground: int) -> Floats:
    """From every node: the diagonal of G = A⁻¹, by putting the eliminated nodes back.

    A node k with the total conductance d, of which the share p_a leads to node a, has

        G_kj = Σ_a p_a·G_aj  and  G_kk = 1/d + Σ_a p_a·G_ak,

    in which nothing is subtracted. Each front needs G only among its own members.
    K. Takahashi, J. Fagan and M.-S. Chen, Proc. 8th PICA Conference, 63 (1973).
    """
    walk = _grounded(network, ground)
    resistances = np.zeros(network.size)
    if network.size == 1:
        return resistances
    fronts = plan_elimination(walk.chain)
    factors = Elimination(walk.chain, fronts)
    sites = walk.sites[fronts.order]
    slots = np.empty(len(sites), np.int64)
    # The fronts from a root down to the present one, each with its members and their G.
    above: list[tuple[int, Ints, Floats]] = []
    with Progress("resistances", len(sites), "nodes") as progress:
        for f in reversed(range(len(fronts.parents))):
            members = fronts.members[fronts.starts[f] : fronts.starts[f + 1]]
            count = fronts.pivots[f + 1] - fronts.pivots[f]
            inverse = np.empty((len(members), len(members)))
            while above and above[-1][0] != fronts.parents[f]:
                above.pop()
            if above:
                _, of_parent, known = above[-1]
                slots[of_parent] = np.arange(len(of_parent))
                boundary = slots[members[count:]]
                inverse[count:, count:] = known[boundary[:, None], boundary]
            for k, row in zip(reversed(range(count)), factors.rows_in_reverse(f), strict=True):
                # The last share leads to the ground, where G is 0.
                shares = row.probabilities[:-1]
                inverse[k, k + 1 :] = inverse[k + 1 :, k] = inverse[k + 1 :, k + 1 :] @ shares
                inverse[k, k] = 1 / row.total_rate + shares @ inverse[k, k + 1 :]
            resistances[sites[members[:count]]] = inverse.diagonal()[:count]
            above.append((f, members, inverse))
            progress.advance(count)
    return resistances


def all_resistances(network: Arcs) -> Floats:
    """Between every two nodes, by putting the eliminated nodes back one at a time.

    A node k with the total conductance d, of which the share p_a leads to node a, has

        R_kj = 1/d + Σ_a p_a·R_aj − Σ_ab p_a·p_b·R_ab/2.

    What is subtracted is at most R_kj times the node's degree, where the usual formula from the
    inverse Laplacian subtracts numbers as large as the greatest resistance.
    """
    size = network.size
    require_memory(100 * size**2, f"all {size**2:,} resistances", "name one node or both")
    walk = _grounded(network, size - 1)
    resistances = np.zeros((size, size))
    if size == 1:
        return resistances
    factors = Elimination(walk.chain, plan_elimination(walk.chain))
    with Progress("resistances", size - 1, "nodes") as progress:
        for k, total, neighbours, shares in factors.rows_in_reverse():
            from_neighbours = shares @ resistances[neighbours, k + 1 :]
            among_them = shares @ from_neighbours[neighbours - (k + 1)] / 2
            to_later = 1 / total + from_neighbours - among_them
            resistances[k, k + 1 :] = to_later
            resistances[k + 1 :, k] = to_later
            progress.advance()
    places = np.argsort(np.append(factors.fronts.order, size - 1))
    return resistances[np.ix_(places, places)]


def summed_currents(network: Arcs, sources: Ints, targets: Ints, rtol: float) -> PairFlows:
    """Each edge's |current|, summed over a unit from each source to each target."""
    terminals = np.unique(np.append(sources, targets)).tolist()
    work = f"the currents from {len(terminals):,} nodes"
    require_memory(8 * len(terminals) * len(network.rates), work, "use fewer sources and targets")
    if len(terminals) < 2:
        return PairFlows(sources[:0], sources[:0], np.zeros(0))

    # Any current is the difference of two into one ground, which share their solver.
    ground = terminals.pop()
    walk = _grounded(network, ground)
    passage = Passage(walk, walk.sites, rtol, solves=5 * len(terminals))
    to_ground = {}
    with Progress("currents", len(terminals), "nodes") as progress:
        for terminal in terminals:
            lower, upper, currents = pair_flows(passage.starting_at(terminal), network)
            to_ground[terminal] = currents
            progress.advance()
    to_ground[ground] = np.zeros(len(lower))

    total = np.zeros(len(lower))
    if len(targets):
        from_targets = np.array([to_ground[target] for target in targets.tolist()])
        for source in sources.tolist():
            total += np.abs(from_targets - to_ground[source]).sum(axis=0)
    return PairFlows(lower, upper, total)


def pagerank(links: Arcs, alpha: float, restart: Floats, dangling: Floats, rtol: float) -> Floats:
    """x = α·(x·P + x_D·dangling) + (1 − α)·restart, where D are the nodes with no link.

    With u and v the visits from `restart` and from `dangling` until the walker stops, or reaches
    D, that is x = (1 − α)·u + α·v·u_D/Σv, in which nothing is subtracted.
    """
    size, tails, heads, weights = links
    totals = sum_by(tails, weights, size)
    is_dangling = totals == 0
    probabilities = alpha * weights / np.where(is_dangling, 1.0, totals)[tails]
    chain = build_chain(tails, heads, probabilities, np.arange(size))
    chain = chain.with_decay(np.where(is_dangling, 1.0, 1 - alpha))

    def visits(start: Floats) -> Floats:
        system = System(chain, sources=np.flatnonzero(start), lossy=True)
        solution = solve_small_values(
            Solver(system, use=Use(solves=3)), start, rtol / 4, transposed=True
        )
        return np.maximum(solution.values, 0.0) * system.active

    from_restart = visits(restart)
    # u_D, the visits that end on a node with no link.
    stranded = from_restart[is_dangling].sum()
    if not stranded:
        return (1 - alpha) * from_restart
    from_dangling = from_restart if dangling is restart else visits(dangling)
    return (1 - alpha) * from_restart + alpha * stranded * from_dangling / from_dangling.sum()
