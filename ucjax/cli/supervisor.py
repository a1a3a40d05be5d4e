"""Under `ulimit -v` or `ulimit -d`, do the work in a child.

XLA aborts a process whose allocation fails, so another must stay to say what happened.
"""

import ctypes
import os
import signal
import sys
from collections.abc import Callable

from ucjax.cli.terminal import BAD_INPUT, tell
from ucjax.runtime.limits import process_limits

_PR_SET_PDEATHSIG, _M_ARENA_MAX = 1, -8  # of Linux and of glibc
MALLOC_ARENAS = 2


def supervised(command: Callable[[], int]) -> int:
    """Its exit status. No thread may have been started yet."""
    if sys.platform != "linux" or not (limits := process_limits()):
        return command()
    heard = {signal.SIGCHLD, signal.SIGINT, signal.SIGTERM, signal.SIGHUP}
    signal.signal(signal.SIGCHLD, signal.SIG_DFL)
    blocked = signal.pthread_sigmask(signal.SIG_BLOCK, heard)
    if not (child := os.fork()):
        libc = ctypes.CDLL(None)
        libc.prctl(_PR_SET_PDEATHSIG, signal.SIGKILL)  # so that `kill -9` ends both
        # By default each of XLA's threads reserves 64 MiB of addresses for an arena of its own.
        if hasattr(libc, "mallopt") and "MALLOC_ARENA_MAX" not in os.environ:
            libc.mallopt(_M_ARENA_MAX, MALLOC_ARENAS)
        signal.pthread_sigmask(signal.SIG_SETMASK, blocked)
        return command()

    while not (ended := os.waitpid(child, os.WNOHANG))[0]:
        received = signal.sigwaitinfo(heard)
        if received.si_signo != signal.SIGCHLD and received.si_pid:  # a terminal's reaches both
            os.kill(child, received.si_signo)
    status = os.waitstatus_to_exitcode(ended[1])
    if -status not in (signal.SIGABRT, signal.SIGSEGV, signal.SIGBUS):
        return status if status >= 0 else 128 - status
    stated = ", and ".join(map(str, limits))
    tell(f"was ended by {signal.Signals(-status).name}, most likely for lack of memory; {stated}")
    return BAD_INPUT
