"""Where commands and sweeps get their material, without building a graph."""
