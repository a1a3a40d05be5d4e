"""Run a `ucjax` command in a process of its own, and measure all of that process."""

import os
import subprocess
import sys
import time
from typing import NamedTuple

from ucjax.errors import InputError


class Usage(NamedTuple):
    seconds: float
    megabytes: float  # at the peak


def timed_command(*arguments: object) -> Usage:
    command, began = ["ucjax", *map(str, arguments), "--quiet"], time.monotonic()
    with subprocess.Popen([sys.executable, "-m", *command], stdout=subprocess.DEVNULL) as process:
        _, status, usage = os.wait4(process.pid, 0)
    if os.waitstatus_to_exitcode(status) not in (0, 3):
        raise InputError(f"{' '.join(command)}: failed")
    per_megabyte = 2**20 if sys.platform == "darwin" else 2**10
    return Usage(time.monotonic() - began, usage.ru_maxrss / per_megabyte)
