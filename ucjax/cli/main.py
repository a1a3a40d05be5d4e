"""Parse the command line, and turn bad input into a message. `--help` imports next to nothing."""

import io
import sys
from collections.abc import Sequence

from ucjax.cli.arguments import parser
from ucjax.cli.interrupts import INTERRUPTED, leave_highs_behind
from ucjax.cli.terminal import BAD_INPUT, printable
from ucjax.model.errors import InputError
from ucjax.runtime.garbage import without_collection


def as_process(arguments: Sequence[str] | None = None, *, default_case: str | None = None) -> int:
    """`main` for a process that is ours, and so may be ended at once."""
    return leave_highs_behind(main(arguments, default_case=default_case))


def main(arguments: Sequence[str] | None = None, *, default_case: str | None = None) -> int:
    for stream in (sys.stdout, sys.stderr):
        if isinstance(stream, io.TextIOWrapper):
            stream.reconfigure(errors="backslashreplace")  # any name, on any terminal
    options = parser(default_case).parse_args(arguments)
    try:
        with without_collection():
            from ucjax.cli.commands import COMMANDS

        return COMMANDS[options.command](options)
    except InputError as error:
        for line in str(error).split("\n"):
            print(f"ucjax: {printable(line)}", file=sys.stderr)
        return BAD_INPUT
    except KeyboardInterrupt:
        print("ucjax: interrupted", file=sys.stderr)
        return INTERRUPTED
