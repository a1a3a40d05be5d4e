"""Given prices, the best reply of each asset."""
