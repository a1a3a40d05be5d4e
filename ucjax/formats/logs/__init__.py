"""A log of charging sessions. `session_log.read_sessions` puts the other files together."""
