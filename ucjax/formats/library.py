"""Cases in and out of the library."""

import os

from ucjax.formats.build_case import build_case
from ucjax.formats.case_source import read_case
from ucjax.model.case import Case


def load(source: str | os.PathLike[str]) -> Case:
    """Read a case from a JSON file, or take a built-in one by name.

    The arrays are float64 if JAX has that enabled, else float32. Raises `InputError`.
    """
    return build_case(read_case(source))
