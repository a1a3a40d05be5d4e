"""Options that the library and the command line share. Free of JAX, so `--help` is quick."""

METHODS = ("hybrid", "csa", "gs", "nr", "gwo")
DEFAULT_GAP = 1e-4  # as MILP solvers have it
MOST_ROUNDS = 2_000  # of the schedule search; `history.costs` has room for so many
LONGEST_SOLVE = 2_000  # periods; the work grows with their square
