"""A result as people read it: tidy tables, and one HTML page. Nothing here needs JAX."""
