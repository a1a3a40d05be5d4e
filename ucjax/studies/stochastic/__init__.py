"""One commitment for many scenarios: where they come from, and whether it was worth it."""
