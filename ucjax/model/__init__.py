"""The pytrees that go into and come out of a solve.

Axis letters, used in every shape comment: T periods, N thermal units, R renewable plants,
F fleets, S cost segments, K start-up tiers.
"""
