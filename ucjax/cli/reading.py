"""The flags that say how to read CASE, and any other table that a command takes."""

import argparse
import dataclasses
from pathlib import Path

from ucjax.formats.case_source import read_case
from ucjax.formats.json_file import Document
from ucjax.formats.output_file import check_not_input
from ucjax.formats.read_options import CHOICES, ReadOptions


def add_flags(command: argparse.ArgumentParser) -> None:
    add = command.add_argument_group("reading files").add_argument
    add("--ignore-network", action="store_true", help="pool all buses into one")
    add(
        "--quadratic",
        choices=CHOICES["quadratic"],
        help="which of the columns a, b, c multiplies the output squared",
    )
    add("--decimal", choices=CHOICES["decimal"], help="the decimal mark, where 1.234 is ambiguous")
    add("--dates", choices=CHOICES["dates"], help="the order, where 01/02/2030 is ambiguous")
    add("--encoding", metavar="NAME", help="of text that is not Unicode (default: cp1252)")


def read_options(options: argparse.Namespace) -> ReadOptions:
    names = (field.name for field in dataclasses.fields(ReadOptions))
    return ReadOptions(**{name: getattr(options, name) for name in names})


def read(options: argparse.Namespace) -> Document:
    if isinstance(out := getattr(options, "out", None), Path):
        check_not_input(out, options.case)
    return read_case(options.case, read_options(options))
