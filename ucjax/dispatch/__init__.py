"""The cheapest outputs at a given commitment, with their prices and derivatives."""
