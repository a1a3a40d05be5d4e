"""What Ctrl-C does."""

import contextlib
import os
import signal
import threading
from collections.abc import Callable, Iterator

from ucjax.model.options import HIGHS_THREAD

INTERRUPTED = 130
LAST_WAIT_SECONDS = 0.5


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


def leave_highs_behind(code: int) -> int:
    """All is written. A normal exit would wait for a proof that was cut short inside a long LP."""
    for thread in threading.enumerate():
        if thread.name.startswith(HIGHS_THREAD):
            thread.join(LAST_WAIT_SECONDS)
            if thread.is_alive():
                os._exit(code)
    return code
