"""A long case in overlapping windows."""
