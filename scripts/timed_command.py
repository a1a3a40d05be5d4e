"""Run a command in a process of its own, and measure all of that process."""

import os
import subprocess
import sys
import tempfile
import threading
import time
from collections.abc import Sequence
from typing import NamedTuple

from ucjax.model.errors import InputError


class Usage(NamedTuple):
    seconds: float
    megabytes: float  # at the peak


def timed_process(
    command: Sequence[object], *, limit: float | None = None, **environment: str
) -> tuple[Usage, int, list[str]]:
    """Also returns its exit status and all that it printed. At the `limit` it is killed."""
    began = time.monotonic()
    with (
        tempfile.TemporaryFile("w+") as log,
        subprocess.Popen(
            list(map(str, command)), stdout=log, stderr=log, env=os.environ | environment
        ) as process,
    ):
        timer = threading.Timer(limit or threading.TIMEOUT_MAX, process.kill)
        timer.start()
        try:
            _, status, usage = os.wait4(process.pid, 0)
        finally:
            timer.cancel()
        seconds, per_megabyte = (
            time.monotonic() - began,
            2**20 if sys.platform == "darwin" else 2**10,
        )
        log.seek(0)
        return (
            Usage(seconds, usage.ru_maxrss / per_megabyte),
            os.waitstatus_to_exitcode(status),
            log.read().splitlines(),
        )


def logged_command(*arguments: object, cache: str = "") -> tuple[Usage, list[str]]:
    """A `ucjax` command. Unless a `cache` folder is named, it must compile."""
    usage, status, lines = timed_process(
        [sys.executable, "-m", "ucjax", *arguments], UCJAX_CACHE_DIR=cache
    )
    if status not in (0, 3):
        raise InputError("\n".join([f"ucjax {' '.join(map(str, arguments))}: failed", *lines[-5:]]))
    return usage, lines


def timed_command(*arguments: object, cache: str = "") -> Usage:
    return logged_command(*arguments, "--quiet", cache=cache)[0]
