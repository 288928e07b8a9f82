"""The names of the solvers. The command line needs them before it imports anything heavy."""

METHODS = ("auto", "elimination", "relaxation", "multigrid", "aggregation", "spectral", "qmr")
