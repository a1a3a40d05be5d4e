"""Run the rows that a table lacks, and store each as it ends."""

import compileall
import dataclasses
import os
import re
import shutil
import time
from functools import partial
from pathlib import Path

from measurements.stamp import stamp_of, usable_cores, version_of
from measurements.store import FAILED, Record, read_record, write_record
from measurements.table import CORES, Figures, Table
from measurements.worker import Worker
from ucjax.model.errors import InputError

# A row that hangs is ended after so many times its estimate, and so many seconds more.
OVERRUN, GRACE = 4, 300
POLL_SECONDS = 0.05


@dataclasses.dataclass
class Run:
    root: Path
    data: list[Path]
    deadline: float  # of `time.monotonic`
    retries: bool = False
    is_afresh: bool = False

    def measure(self, tables: list[Table]) -> bool:
        """Whether no table was refused, and none has a row that failed."""
        for folder in ("ucjax", "scripts"):  # or a timed command might have to
            compileall.compile_dir(self.root / folder, quiet=2)
        are_sound = [self._measure(table) for table in tables]
        return all(are_sound)

    def _measure(self, table: Table) -> bool:
        record, stamp = read_record(self.root, table.name), stamp_of(self.root)
        files = self._found(table.files)
        if missing := [name for name in table.files if name not in files]:
            _say(f"{table.name}: skipped, since no folder of --data has {missing[0]}")
            return True
        if record.stamp not in (None, stamp) and not self.is_afresh:
            other = "source" if record.stamp and record.stamp.source != stamp.source else "machine"
            _say(f"{table.name}: refused, as its rows are of another {other}; see --afresh")
            return False
        record = Record(version_of(self.root), stamp, record.rows if record.stamp == stamp else {})
        if record.rows:
            write_record(self.root, table.name, record)  # the same source may have a new version
        else:
            shutil.rmtree(self._folder(table), ignore_errors=True)
        self._fill(table, record, files)

        done = [name for name in table.rows if name in record.rows]
        failed = [name for name in done if FAILED in record.rows[name]]
        note = f", of which {len(failed)} failed; see --retry" * bool(failed)
        _say(f"{table.name}: has {len(done)} of {len(table.rows)} rows{note}")
        return not failed

    def _fill(self, table: Table, record: Record, files: dict[str, Path]) -> None:
        waiting = [
            name
            for name in table.rows
            if name not in record.rows or (self.retries and FAILED in record.rows[name])
        ]
        free: list[int | None] = [*usable_cores()[:CORES]] if table.is_side_by_side else [None]
        running: dict[str, Worker] = {}
        try:
            while waiting or running:
                while waiting and free:
                    name = waiting.pop(0)
                    if time.monotonic() + table.rows[name].seconds <= self.deadline:
                        running[name] = self._start(table, name, files, free.pop())
                time.sleep(POLL_SECONDS)
                for name, worker in list(running.items()):
                    if (figures := worker.figures()) is not None:
                        running.pop(name).close()
                        free.append(worker.core)
                        self._keep(table, record, name, figures, worker)
        finally:
            for worker in running.values():
                worker.close()

    def _start(self, table: Table, name: str, files: dict[str, Path], core: int | None) -> Worker:
        row, folder = table.rows[name], self._folder(table)
        folder.mkdir(parents=True, exist_ok=True)
        work = partial(row.measure, *(files[file] for file in row.files))
        log = folder / (re.sub(r"[^\w.-]+", "_", name) + ".log")
        return Worker(work, core, OVERRUN * row.seconds + GRACE, folder / "cache", log)

    def _keep(self, table: Table, record: Record, name: str, row: Figures, worker: Worker) -> None:
        seconds = time.monotonic() - worker.began
        if stamp_of(self.root) != record.stamp:
            raise InputError(f"{table.name}: the source changed during {name}, which is not kept")
        record.rows[name] = row
        write_record(self.root, table.name, record)
        verdict = f"FAILED: {row[FAILED]} (see {worker.log})" if FAILED in row else "done"
        _say(f"  {name}: {verdict}, in {seconds:.0f} s of an expected {table.rows[name].seconds:g}")

    def _folder(self, table: Table) -> Path:
        """For its logs and its cache, which outlives a stop."""
        return self.root / "out" / "measure" / table.name

    def _found(self, names: list[str]) -> dict[str, Path]:
        return {
            name: Path(parent, name).absolute()
            for folder in self.data * bool(names)
            for parent, _, files in os.walk(folder)
            for name in set(files).intersection(names)
        }


def _say(text: str) -> None:
    print(text, flush=True)
