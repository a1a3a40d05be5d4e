"""A row's own process, so that neither its crash nor its memory reaches another row."""

import contextlib
import json
import os
import pickle
import re
import signal
import subprocess
import sys
import tempfile
import time
from collections.abc import Callable
from pathlib import Path

from measurements.store import FAILED, ROOT
from measurements.table import Figures

LONGEST_CAUSE = 200  # characters


class Worker:
    """It starts at once. All that it prints goes to the `log`, and at the `limit` it has failed."""

    def __init__(
        self, work: Callable[[], Figures], core: int | None, limit: float, cache: Path, log: Path
    ) -> None:
        self.core, self.log, self.began, self._limit = core, log, time.monotonic(), limit
        self._scratch = tempfile.TemporaryDirectory(ignore_cleanup_errors=True)
        self._folder = Path(self._scratch.name)
        (self._folder / "work").write_bytes(pickle.dumps(work))
        environment = os.environ | {
            "PYTHONPATH": os.pathsep.join([str(ROOT), str(ROOT / "scripts")]),
            "UCJAX_CACHE_DIR": str(cache),
            "TMPDIR": str(self._folder),
        }
        command = [sys.executable, "-m", __name__, str(self._folder), json.dumps(core)]
        with log.open("w") as output:
            self._process = subprocess.Popen(
                command,
                stdin=subprocess.DEVNULL,
                stdout=output,
                stderr=output,
                cwd=ROOT,
                env=environment,
                start_new_session=True,
            )

    def figures(self) -> Figures | None:
        """None while it runs."""
        if (status := self._process.poll()) is None:
            is_late = time.monotonic() - self.began > self._limit
            return {FAILED: f"it had not ended after {self._limit:.0f} s"} if is_late else None
        if status == 0:
            return json.loads((self._folder / "figures").read_text())
        if status < 0:
            return {FAILED: f"it was ended by {signal.Signals(-status).name}"}
        cause = ["no cause is known", *self.log.read_text(errors="replace").strip().splitlines()][
            -1
        ]
        without_folders = re.sub(r"(?<![\w/])/(?:[^\s/]+/)+", "", cause)
        return {FAILED: without_folders[:LONGEST_CAUSE]}

    def close(self) -> None:
        """Also ends every process that it started."""
        with contextlib.suppress(ProcessLookupError, PermissionError):
            os.killpg(self._process.pid, signal.SIGKILL)
        self._process.wait()
        self._scratch.cleanup()


def main() -> None:
    folder, core = Path(sys.argv[1]), json.loads(sys.argv[2])
    if core is not None and hasattr(os, "sched_setaffinity"):
        os.sched_setaffinity(0, [core])
    figures = dict(pickle.loads((folder / "work").read_bytes())())
    (folder / "figures").write_text(json.dumps(figures, default=lambda array: array.tolist()))


if __name__ == "__main__":
    main()
