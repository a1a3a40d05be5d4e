"""The flags that say how to read CASE."""

import argparse

from ucjax.formats.case_source import read_case
from ucjax.formats.json_file import Document


def add_flags(command: argparse.ArgumentParser) -> None:
    """There are none for a JSON case."""


def read(options: argparse.Namespace) -> Document:
    return read_case(options.case)
