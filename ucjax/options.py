"""Options that the library and the command line share. Free of JAX, so `--help` is quick."""

METHODS = ("hybrid", "csa", "gs", "nr", "gwo")
DEFAULT_GAP = 1e-4  # as MILP solvers have it
