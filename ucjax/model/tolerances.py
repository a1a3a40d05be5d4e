"""By how much a rule may be missed. Free of JAX, since the validator reads these too."""

# What the validator allows.
ASSET_TOLERANCE = 1e-4  # MW or MWh, on a limit of one asset
SYSTEM_TOLERANCE = 1e-3  # MW, on balance and reserve
BUDGET_TOLERANCE = 1e-3  # MW in every period, at the budget's largest weight
COST_TOLERANCE = 1e-6  # relative
TIME_TOLERANCE = 1e-6  # relative: twelve periods of five minutes make an hour
PERIOD_EDGE = 1e-9  # of a period: a charging session this near to its edge does not cross it

# The solver keeps to half of that, so that rounding in a result file never breaks a rule.
SOLVER_TOLERANCE = ASSET_TOLERANCE / 2
RELATIVE_TOLERANCE = 2e-6  # of the peak load, if that is less: 50 W matter to a microgrid
SOLVER_SUM_TOLERANCE = SYSTEM_TOLERANCE / 2  # on the rounding in a sum over all assets
RAMP_TOLERANCE = 1e-6  # MW by which a chain of ramps may miss a limit that varies in time

LEAST_BOUND = 1e-6  # that a gap is measured against: rounding about a cost of 0 is no gap
