"""The pytrees that go into and come out of a solve.

Axis letters, used in every shape comment: T periods, N thermal units, R renewable plants,
F fleets, S cost segments, K start-up tiers, B budgets; and inside the solver, P plants after
pooling and M coupling rows.
"""
