import numpy as np

import nxgrw
from nxgrw._bulk.request import Request
from nxgrw._bulk.sample import components_of, statistics_of
from nxgrw._graph.conversion import to_material
from tests.helpers import close


def test_a_trial_width_keeps_the_traps_the_levels_and_the_correlation():
    G = nxgrw.lattice((10, 10, 10), sigma=0.06, correlated=True, seed=0, periodic=True)
    for node, site in G.nodes(data=True):
        site["species"] = "b" if node % 4 == 1 else "a"
        site["energy"] += 0.1 * (node % 4 == 1) - 0.4 * (node == 0)
    nxgrw.set_rates(G, field=5e7)
    (bulk,) = components_of(to_material(G), None)
    own, wider = (statistics_of(bulk, 0.0, Request(trial_sigma=s)) for s in (None, 0.15))

    # At this width the trap would pass for the Gaussian's tail.
    assert wider.traps.by_node(bulk.part) == own.traps.by_node(bulk.part) != {}
    assert wider.states.means == close(own.states.means, 1e-9)
    assert wider.states.widths == close(own.states.widths * 0.15 / own.states.widths[0], 1e-3)
    distances = np.array([1.0, 2.0])
    assert wider.model.correlation(distances) == close(own.model.correlation(distances), 0.02)
    assert wider.bulk.part.couplings is bulk.part.couplings
