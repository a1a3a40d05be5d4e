"""From prices to a schedule: a search over commitments, each verified by a dispatch."""
