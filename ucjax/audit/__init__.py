"""Checks on a schedule, in NumPy alone. Nothing here may import the solver."""
