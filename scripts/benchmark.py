"""Run `ucjax solve` on a set of cases, validate each schedule, and print and write a table.

Time and memory are those of the whole process. It compiles each time, unless `--cache` is given.
Cases that already have a row in the output folder are not run again. Other flags after the cases go
to `ucjax solve`.
"""

import argparse
import fnmatch
import math
import statistics
from pathlib import Path
from urllib.parse import quote

from best_known import BEST_COST, TUNED_ON
from timed_command import timed_command

from ucjax.audit.schedule import audit
from ucjax.formats.case_source import read_case
from ucjax.formats.json_file import Document, read_json, write_json
from ucjax.formats.output_file import write_text
from ucjax.formats.result_schema import has_schedule
from ucjax.model.errors import InputError
from ucjax.model.options import METHODS


def measure(name: str, method: str, folder: Path, flags: list[str], cache: str = "") -> Document:
    case, stem = read_case(name), quote(" ".join([f"{name}.{method}", *flags]), safe="")
    row_path, result_path = folder / f"{stem}.row.json", folder / f"{stem}.json"
    if row_path.exists():
        return read_json(row_path)
    usage = timed_command(
        "solve", name, "--method", method, "--no-prove", "--out", result_path, *flags, cache=cache
    )
    result = read_json(result_path)
    row = {
        "format_version": 1,
        "status": result["status"],
        "valid": has_schedule(result) and not audit(case, result).faults,
        **usage._asdict(),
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


def families(rows: dict[str, Document]) -> list[str]:
    """The pglib-uc cases by family, with those that were used in tuning apart."""
    groups: dict[str, list[str]] = {}
    for name in sorted(rows.keys() & fnmatch.filter(BEST_COST, "pglib:*")):
        group = f"{name.split('/')[0]} | {'tuned on' if name in TUNED_ON else 'held out'}"
        groups.setdefault(group, []).append(name)
    lines = [
        "\n| Family | Group | Valid | Above best known: median | worst | Gap: median "
        "| Seconds: median | most | Peak MB |",
        "|---" * 9 + "|",
    ]
    for group, names in sorted(groups.items()):
        mine = [rows[name] for name in names]
        excess = [
            rows[n]["cost"] / BEST_COST[n] - 1 if rows[n]["valid"] else math.inf for n in names
        ]
        gap = statistics.median(row["gap"] if row["valid"] else math.inf for row in mine)
        seconds = [row["seconds"] for row in mine]
        lines.append(
            f"| {group} | {sum(row['valid'] for row in mine)} of {len(mine)} "
            f"| {statistics.median(excess):.3%} | {max(excess):.3%} | {gap:.3%} "
            f"| {statistics.median(seconds):.0f} | {max(seconds):.0f} "
            f"| {max(row['megabytes'] for row in mine):,.0f} |"
        )
    return lines if groups else []


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("cases", nargs="+", help="cases, or patterns such as 'pglib:ca/*'")
    parser.add_argument("--method", choices=METHODS, default="hybrid")
    parser.add_argument("--out", type=Path, default=Path("out/benchmark"), metavar="FOLDER")
    parser.add_argument("--cache", default="", metavar="FOLDER", help="of compiled programs")
    options, flags = parser.parse_known_args()
    rows, lines = (
        {},
        ["| Case | Cost | Above best known | Bound | Gap | Seconds | Peak MB |", "|---" * 7 + "|"],
    )
    print(*lines, sep="\n")
    try:
        options.out.mkdir(parents=True, exist_ok=True)
        for pattern in options.cases:
            for name in fnmatch.filter(BEST_COST, pattern) or [pattern]:
                rows[name] = measure(name, options.method, options.out, flags, options.cache)
                lines.append(line(name, rows[name]))
                print(lines[-1], flush=True)
        print(*families(rows), sep="\n")
        write_text(options.out / "table.md", (f"{text}\n" for text in [*lines, *families(rows)]))
    except (InputError, OSError) as error:
        parser.exit(2, f"{error}\n")


if __name__ == "__main__":
    main()
