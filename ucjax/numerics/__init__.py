"""General numerical tools, which know nothing of power systems."""
