"""The network as the solver reads it (docs/formulation.md, N1 to N4)."""
