"""What Ctrl-C does."""

import contextlib
import os
import signal
from collections.abc import Callable, Iterator

INTERRUPTED = 130


@contextlib.contextmanager
def on_interrupt(action: Callable[[], None]) -> Iterator[None]:
    previous = signal.signal(signal.SIGINT, lambda *_: action())
    try:
        yield
    finally:
        signal.signal(signal.SIGINT, previous)


def leave_at_once() -> None:
    """For when nothing is left to save. A normal exit would wait for XLA's compiler."""
    # The signal can arrive inside a write to `sys.stderr`, which refuses to be entered again.
    with contextlib.suppress(OSError):
        os.write(2, b"\nucjax: interrupted\n")
    os._exit(INTERRUPTED)
