"""Options that the library and the command line share. Free of JAX, so `--help` is quick."""

# Each method, and the file in `dual/engines` whose `RULE` moves its system prices.
METHODS = {
    "hybrid": "gradient",
    "csa": "cuckoo",
    "gs": "gradient",
    "nr": "newton",
    "gwo": "grey_wolf",
}
DEFAULT_GAP = 1e-4  # as MILP solvers have it
DEFAULT_CVAR_LEVEL = 0.95  # as in a batch's statistics
MOST_ROUNDS = 2_000  # of the schedule search; `history.costs` has room for so many
LONGEST_SOLVE = 2_000  # periods; the work grows with their square
HIGHS_THREAD = "ucjax-highs"  # the name of the thread in which a proof runs
# In hours. A day ahead of the periods kept covers nearly all minimum times.
DEFAULT_WINDOW, DEFAULT_STEP = 48.0, 24.0
# The ways to charge that a study compares, and their names in a text.
STRATEGIES = {
    "no_evs": "no EVs",
    "on_arrival": "charging on arrival",
    "smart": "smart charging",
    "v2g": "V2G",
}
FLEET_DEFAULTS = {
    "departure_charge": 0.8,
    "minimum_charge": 0.2,
    "v2g_share": 0.0,
    "efficiency": 0.92,
    "discharge_cost": 0.0,
}
