"""What a command prints, and the status with which it ends."""

import contextlib
import errno
import io
import os
import sys
from collections.abc import Callable, Iterator
from typing import Any, TextIO

OK, BROKEN_RULE, BAD_INPUT, NO_SCHEDULE = 0, 1, 2, 3
# As under `| head`. Windows gives the second for a closed pipe.
_NO_READER = (errno.EPIPE, errno.EINVAL) if sys.platform == "win32" else (errno.EPIPE,)


def printable(text: str) -> str:
    """Spell out control characters, so that a name cannot steer the terminal."""
    return "".join(c if c.isprintable() else repr(c)[1:-1] for c in text)


def show(lines: list[str]) -> None:
    print(*map(printable, lines), sep="\n", flush=True)


def tell(message: str) -> None:
    """On standard error."""
    lines = (f"ucjax: {printable(line)}" for line in message.split("\n"))
    print(*lines, sep="\n", file=Stream(sys.stderr), flush=True)


class Stream:
    """A standard stream whose failure stops no work. What follows a failure is dropped."""

    def __init__(self, stream: TextIO | None) -> None:
        self._stream = stream or io.StringIO()  # None if it was closed from the start
        self.fault: OSError | None = None  # None too, if only its reader has left
        if isinstance(stream, io.TextIOWrapper):
            self._try(lambda: stream.reconfigure(errors="backslashreplace"))  # for any name

    def write(self, text: str) -> int:
        self._try(lambda: self._stream.write(text))
        return len(text)

    def flush(self) -> None:
        self._try(self._stream.flush)

    def __getattr__(self, name: str) -> Any:
        return getattr(self._stream, name)

    def _try(self, action: Callable[[], object]) -> None:
        try:
            action()
        except OSError as error:
            self.fault = None if error.errno in _NO_READER else error
            # Python flushes once more on its way out, and must not meet the fault again.
            with contextlib.suppress(OSError), open(os.devnull, "wb") as nowhere:
                os.dup2(nowhere.fileno(), self._stream.fileno())


@contextlib.contextmanager
def guarded_streams() -> Iterator[Stream]:
    """Gives standard output. A fault of standard error costs only progress and messages."""
    output: Any = Stream(sys.stdout)
    messages: Any = Stream(sys.stderr)
    with contextlib.redirect_stdout(output), contextlib.redirect_stderr(messages):
        try:
            yield output
        finally:
            output.flush()
            messages.flush()


def fill_closed_streams() -> None:
    """Or the next file to be opened would get a stream's number, and XLA's log with it."""
    while (spare := os.open(os.devnull, os.O_RDWR)) <= 2:
        os.set_inheritable(spare, True)
    os.close(spare)
