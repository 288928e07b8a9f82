"""The public functions: graph to arrays once, call down, and key the answer by node."""
