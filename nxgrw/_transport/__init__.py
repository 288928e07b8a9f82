"""Transport through a material, in arrays: shared by graphs, sweeps and commands."""
