"""The one exception that bad input raises."""

from importlib.util import find_spec


class InputError(ValueError):
    """A file or an option cannot be used. The message names the file, the place and the cause."""


def require(module: str, extra: str, wanted: object) -> None:
    if find_spec(module) is None:
        raise InputError(
            f'{wanted}: needs the {extra} extra: pip install ".[{extra}]" in the checkout'
        )
