"""The NetworkX backend. `import networkx` runs this file, so it imports nothing."""

_CURRENTS = (
    "Currents are refined until they balance at the nodes to 1e-9 of the unit current, whatever "
    "the spread of the weights. `dtype` and `solver` have no effect. A self-loop carries no "
    "current. Multigraphs and negative weights are declined."
)
_ACCURACY = {
    "resistance_distance": (
        "The distance between two nodes is proven to a relative 1e-9, with memory linear in the "
        "edges. With one node or none, the distances come from an elimination that keeps about "
        "ten digits whatever the spread of the weights. Negative weights are declined."
    ),
    "pagerank": (
        "Each value is proven to a relative 1e-9, or to `tol` if that is smaller, down to 1e-12. "
        "There is no power iteration, so `nstart` and any `max_iter` above 0 have no effect. "
        "Negative weights and `alpha` = 1 are declined."
    ),
    "current_flow_betweenness_centrality_subset": _CURRENTS,
    "edge_current_flow_betweenness_centrality_subset": _CURRENTS,
}


def get_info() -> dict[str, object]:
    """What NetworkX adds to the documentation of these functions."""
    return {
        "backend_name": "nxgrw",
        "project": "nxgrw",
        "package": "nxgrw",
        "short_summary": "Sparse solves with proven error bounds, for weights over many decades.",
        "functions": {name: {"additional_docs": text} for name, text in _ACCURACY.items()},
    }
