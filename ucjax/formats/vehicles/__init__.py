"""Fleets from a description of vehicles, or from their charging sessions."""
