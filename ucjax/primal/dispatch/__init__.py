"""The exact dispatch of a commitment."""
