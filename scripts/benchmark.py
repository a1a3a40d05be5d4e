"""Run `ucjax solve` on a set of cases, validate each schedule, and print a table.

Time and memory are those of the whole process, compilation included. Cases that already have a
row in the output folder are not run again.
"""

import argparse
import fnmatch
import os
import subprocess
import sys
import time
from pathlib import Path
from urllib.parse import quote

from best_known import BEST_COST

from ucjax.audit.schedule import audit
from ucjax.errors import InputError
from ucjax.formats.case_source import read_case
from ucjax.formats.json_file import Document, read_json, write_json
from ucjax.formats.result_schema import has_schedule
from ucjax.options import METHODS


def measure(name: str, method: str, folder: Path) -> Document:
    case, stem = read_case(name), f"{quote(name, safe='')}.{method}"
    row_path, result_path = folder / f"{stem}.row.json", folder / f"{stem}.json"
    if row_path.exists():
        return read_json(row_path)
    command = [
        "-m",
        "ucjax",
        "solve",
        name,
        "--method",
        method,
        "--quiet",
        "--out",
        str(result_path),
    ]
    began = time.monotonic()
    with subprocess.Popen([sys.executable, *command], stdout=subprocess.DEVNULL) as process:
        _, status, usage = os.wait4(process.pid, 0)
    seconds = time.monotonic() - began
    if os.waitstatus_to_exitcode(status) not in (0, 3):
        raise InputError(f"{name}: the solver failed")
    result = read_json(result_path)
    row = {
        "format_version": 1,
        "status": result["status"],
        "valid": has_schedule(result) and not audit(case, result).faults,
        "seconds": seconds,
        "megabytes": usage.ru_maxrss / (2**20 if sys.platform == "darwin" else 2**10),
        **{key: result.get(key) for key in ("cost", "lower_bound", "gap")},
    }
    write_json(row_path, row)
    return row


def line(name: str, row: Document) -> str:
    quality = f"{row['status']}: no valid schedule | | |"
    if row["valid"]:
        excess = (
            f"{round(row['cost'] / BEST_COST[name] - 1, 6) + 0:.4%}" if name in BEST_COST else ""
        )
        quality = f"{row['cost']:,.2f} | {excess} | {row['lower_bound']:,.2f} | {row['gap']:.3%}"
    return f"| {name} | {quality} | {row['seconds']:.0f} | {row['megabytes']:,.0f} |"


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("cases", nargs="+", help="cases, or patterns such as 'pglib:ca/*'")
    parser.add_argument("--method", choices=METHODS, default="hybrid")
    parser.add_argument("--out", type=Path, default=Path("out/benchmark"), metavar="FOLDER")
    options = parser.parse_args()
    print(
        "| Case | Cost | Above best known | Bound | Gap | Seconds | Peak MB |\n" + "|---" * 7 + "|"
    )
    try:
        options.out.mkdir(parents=True, exist_ok=True)
        for pattern in options.cases:
            for name in fnmatch.filter(BEST_COST, pattern) or [pattern]:
                print(line(name, measure(name, options.method, options.out)), flush=True)
    except (InputError, OSError) as error:
        parser.exit(2, f"{error}\n")


if __name__ == "__main__":
    main()
