"""The one exception that bad input raises."""


class InputError(ValueError):
    """A file or an option cannot be used. The message names the file, the place and the cause."""
