"""From prices to a commitment: a surrogate cost, and cuckoo nests that minimise it."""
