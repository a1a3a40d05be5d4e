"""Prices and the lower bound: the Lagrangian dual, and the engines that climb it."""
