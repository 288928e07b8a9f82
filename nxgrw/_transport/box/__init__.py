"""One periodic box as it is: its steady state, proven or in mean field, and Monte Carlo."""
