"""What a command prints, and the status with which it ends."""

import os
import sys

OK, BROKEN_RULE, BAD_INPUT, NO_SCHEDULE = 0, 1, 2, 3


def printable(text: str) -> str:
    """Spell out control characters, so that a name cannot steer the terminal."""
    return "".join(c if c.isprintable() else repr(c)[1:-1] for c in text)


def show(lines: list[str]) -> None:
    try:
        print(*map(printable, lines), sep="\n", flush=True)
    except BrokenPipeError:  # as under `| head`; keep the exit status, and the last flush quiet
        os.dup2(os.open(os.devnull, os.O_WRONLY), sys.stdout.fileno())
