"""Scenarios from a file of them, or from a history of forecasts and outcomes."""
