"""The rows that join assets: the interface in `rows`, and a file for each kind of family."""
