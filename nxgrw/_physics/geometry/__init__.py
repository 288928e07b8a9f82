"""Where the sites are: cells, electrodes, repeat units and grids."""
