"""What is built on the solver: batches, rolling windows, charging studies and the smooth form."""
