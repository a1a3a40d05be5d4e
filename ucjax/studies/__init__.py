"""What is built on many solves of one shape: rolling windows, and comparisons of EV charging."""
