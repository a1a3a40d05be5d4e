"""Adding vehicles to a case, and comparing ways to charge them."""
