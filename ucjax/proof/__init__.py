"""The case as a MILP, and the branching on HiGHS that closes what prices cannot."""
