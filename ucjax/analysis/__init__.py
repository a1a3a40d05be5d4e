"""What a case and its schedule mean: who earns what, and why there is no schedule. NumPy alone."""
