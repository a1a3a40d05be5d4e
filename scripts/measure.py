"""Measure the tables of the benchmark pages, most important first, and write the pages from them.

Each row is stored in docs/measurements/ as it ends, so a run can be stopped at any time, and the
same command resumes it. Leave the machine idle, and the source unchanged, while it runs.
"""

import argparse
import contextlib
import math
import signal
import sys
import time
from pathlib import Path

from measurements.pages import write_pages
from measurements.plan import TABLES
from measurements.runner import Run
from measurements.store import ROOT, read_record

from ucjax.model.errors import InputError


def parser() -> argparse.ArgumentParser:
    parser = argparse.ArgumentParser(description=__doc__)
    add = parser.add_argument
    add("tables", nargs="*", help="in the order given (default: all, by priority)")
    add("--list", action="store_true", help="show the tables and their minutes, and stop")
    add("--write", action="store_true", help="only write the pages")
    add("--minutes", type=float, default=math.inf, help="start no row that would end later")
    add(
        "--data",
        type=Path,
        action="append",
        default=[],
        metavar="FOLDER",
        help="holds, at any depth, the published files that some tables need",
    )
    add("--retry", action="store_true", help="run the rows that failed again")
    add("--afresh", action="store_true", help="discard rows of another source or machine")
    return parser


def show_plan(names: list[str]) -> None:
    print(f"{'table':<18}{'minutes':>8}{'in all':>8}  rows stored")
    total = 0.0
    for table in (TABLES[name] for name in names):
        stored = read_record(ROOT, table.name).rows.keys() & table.rows.keys()
        total += table.minutes
        rows = f"{len(stored)} of {len(table.rows)}" + ", needs --data" * bool(table.files)
        print(f"{table.name:<18}{table.minutes:>8.1f}{total:>8.0f}  {rows}")


def main() -> int:
    """Returns 1 if a row failed or a table was refused, and 130 if it was stopped."""
    options = (flags := parser()).parse_args()
    if unknown := [name for name in options.tables if name not in TABLES]:
        flags.error(f"there is no table {unknown[0]}; choose from {', '.join(TABLES)}")
    if missing := [folder for folder in options.data if not folder.is_dir()]:
        flags.error(f"--data {missing[0]}: is not a folder")
    names, status = options.tables or list(TABLES), 0
    try:
        if options.list:
            show_plan(names)
            return 0
        if not options.write:
            for stop in (signal.SIGTERM, signal.SIGHUP):
                if signal.getsignal(stop) == signal.SIG_DFL:  # nohup ignores the second
                    signal.signal(stop, signal.default_int_handler)
            deadline = time.monotonic() + 60 * options.minutes
            run = Run(ROOT, options.data, deadline, options.retry, options.afresh)
            status = 130
            with contextlib.suppress(KeyboardInterrupt):
                status = 0 if run.measure([TABLES[name] for name in names]) else 1
        for page in write_pages(ROOT, TABLES.values()):
            print(f"wrote {page.relative_to(ROOT)}")
    except (InputError, OSError) as error:
        flags.exit(2, f"{error}\n")
    return status


if __name__ == "__main__":
    sys.exit(main())
