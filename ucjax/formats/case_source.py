"""Find a case by path or by built-in name, and check it."""

import os
from pathlib import Path

from ucjax.data import BUILT_IN
from ucjax.errors import InputError
from ucjax.formats.case_schema import check_case
from ucjax.formats.json_file import Document, read_json


def read_case(source: str | os.PathLike[str]) -> Document:
    """A file of that name wins over a built-in case."""
    name = os.fspath(source)
    if name in BUILT_IN and not os.path.isfile(name):
        document = BUILT_IN[name].make()
    elif not os.path.lexists(name):
        raise InputError(f"{name}: no such file or built-in case (`ucjax cases` lists those)")
    else:
        document = read_json(Path(name))
    check_case(document, name)
    return document
