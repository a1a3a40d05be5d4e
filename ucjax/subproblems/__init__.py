"""Given prices, the best schedule of each asset on its own."""
