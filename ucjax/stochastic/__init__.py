"""One commitment for many scenarios (docs/formulation.md, U1 to U4)."""
