"""EV fleets from what people know about vehicles, and studies of how they charge."""
