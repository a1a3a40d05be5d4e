"""The parts of reading a charging log. `session_log.read_sessions` puts them together."""
