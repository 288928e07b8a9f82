"""Thomson's principle, as a bound on what an unbalanced current can do to a network.

Let the current b_i be fed into each site of a network of conductances c. The power that it
dissipates is at most Σ f²/c for any flow f that carries b off. Such a flow is easily found along
a spanning tree, and the tree of the strongest links makes the bound a close one.

P. G. Doyle and J. L. Snell, "Random Walks and Electric Networks" (MAA, 1984), section 1.3.5.
"""

from nxgrw._base.arrays import Floats
from nxgrw._base.compiling import kernel
from nxgrw._engine.chains.doubledouble import ROUNDOFF
from nxgrw._engine.chains.winding import Tree


@kernel
def tree_power(
    tree: Tree, conductances: Floats, currents: Floats, uncertainties: Floats, flow_limits: Floats
) -> float:
    """An upper bound on Σ flow²/conductance, once the `currents` have run down to the tree's root.

    All arrays are by site. A site's conductance is that of the link to its parent, and its flow
    limit is any bound on that link's flow that is known otherwise.
    """
    flow = currents.copy()
    uncertainty = uncertainties.copy()
    power = 0.0
    for place in range(len(flow) - 1, 0, -1):
        site = tree.order[place]
        parent = tree.parents[site]
        carried = min(abs(flow[site]) + uncertainty[site], flow_limits[site])
        if carried != 0:
            power += carried * (carried / conductances[site])
        flow[parent] += flow[site]
        uncertainty[parent] += uncertainty[site] + ROUNDOFF * abs(flow[parent])
    return power
