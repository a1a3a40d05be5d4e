"""How a solve ended. Free of JAX, since a case can be refused before any solve."""

import enum


class Status(enum.IntEnum):
    """The values of `Solution.status`."""

    OPTIMAL = 0  # a valid schedule that meets the gap target
    FEASIBLE = 1  # a valid schedule that does not
    INFEASIBLE = 2  # proven to have no schedule
    NO_SCHEDULE = 3  # none found, and nothing proven
    SHORTFALL = 4  # only in a batch at a given commitment: it misses the load or the reserve
    INVALID = 5  # only under `jit` or `vmap`: the case holds a NaN, or an infinite cost or load


class ProofEnd(enum.IntEnum):
    """The values of `Solution.proof.ended`."""

    GAP_MET = 1
    INFEASIBLE = 2
    WORK_LIMIT = 3
    TIME_LIMIT = 4
    INTERRUPT = 5
    STALLED = 6  # more runs of HiGHS would repeat the last
