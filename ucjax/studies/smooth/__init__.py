"""The smooth form of a case, and the regret of a forecast, whose slopes feel the commitment."""
