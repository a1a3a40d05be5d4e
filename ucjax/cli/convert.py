"""The commands that write a case."""

import argparse
from collections.abc import Callable


def add_commands(add: Callable[[str, str], argparse.ArgumentParser]) -> None:
    """`add(name, help)` makes a command. Its `run` default takes the options, and returns the
    lines to show; bad input raises `InputError`."""
