"""Parse the command line, and turn bad input into a message. `--help` imports next to nothing."""

import argparse
import errno
import sys
from collections.abc import Sequence

from ucjax.cli.arguments import parser
from ucjax.cli.interrupts import INTERRUPTED, leave_highs_behind
from ucjax.cli.supervisor import supervised
from ucjax.cli.terminal import BAD_INPUT, fill_closed_streams, guarded_streams, tell
from ucjax.model.errors import InputError
from ucjax.runtime.exhaustion import is_out_of_memory, out_of_memory
from ucjax.runtime.garbage import without_collection
from ucjax.runtime.xla_flags import compile_sooner


def as_process(arguments: Sequence[str] | None = None, *, default_case: str | None = None) -> int:
    """`main` for a process that is ours, and so may be ended at once."""
    fill_closed_streams()
    if "batch" not in (arguments or sys.argv[1:])[:1]:  # which spends its time in short loops
        compile_sooner()
    return supervised(lambda: leave_highs_behind(main(arguments, default_case=default_case)))


def main(arguments: Sequence[str] | None = None, *, default_case: str | None = None) -> int:
    with guarded_streams() as output:
        try:
            status = _run(parser(default_case).parse_args(arguments))
        except SystemExit:  # after --help, --version or a bad flag
            output.flush()
            if output.fault is None:
                raise
            status = BAD_INPUT
    if output.fault is None:
        return status
    tell(f"standard output: cannot be written: {output.fault.strerror}")
    return status or BAD_INPUT


def _run(options: argparse.Namespace) -> int:
    try:
        with without_collection():
            from ucjax.cli.commands import COMMANDS

        return COMMANDS[options.command](options)
    except InputError as error:
        message = str(error)
    except KeyboardInterrupt:
        tell("interrupted")
        return INTERRUPTED
    except Exception as error:
        if is_out_of_memory(error):
            message = out_of_memory(error)
        elif isinstance(error, OSError) and error.errno == errno.ENOSPC:
            message = f"{error.filename or 'a temporary file'}: cannot be written: {error.strerror}"
        else:
            raise
    tell(message)
    return BAD_INPUT
