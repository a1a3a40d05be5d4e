"""Measure rolling windows: a week beside solving it whole, and the memory of a long run.

The cases are made from the twelve `rts_gmlc` days of pglib-uc, each repeated through its month,
with a fleet of commuters added. Other flags go to `ucjax roll`.
"""

import argparse
import fnmatch
import statistics
from pathlib import Path
from typing import Any

import numpy as np
from benchmark_network import print_head, print_row
from best_known import BEST_COST
from timed_command import Usage, timed_command

from ucjax.audit.schedule import audit
from ucjax.formats.case_source import read_case
from ucjax.formats.json_file import Document, read_json, write_json

BLEND_HOURS = 8  # over which the jump between two repeats fades
COMMUTERS = {
    "vehicles": 50_000,
    "battery_kwh": 60,
    "charger_kw": 7,
    "plugged_in": "18:00-07:00",
    "daily_driving_kwh": 10,
    "v2g_share": 1,
    "discharge_cost": 5,
}
WEEK_HEADINGS = ("Above solving it whole", "Above that solve's bound", "Rolled, s", "Whole, s")
LENGTH_HEADINGS = ("Seconds", "Peak MB", "Median gap of a window")


def long_case(first_day: int, days: int) -> Document:
    months = [read_case(name) for name in sorted(fnmatch.filter(BEST_COST, "pglib:rts_gmlc/*"))]
    blocks = [months[day * 12 // 365 % 12] for day in range(first_day, first_day + days, 2)]

    def joined(pieces: list[Any]) -> np.ndarray:
        rows = np.array(pieces, float)
        jumps = np.append(0, rows[:-1, -1] - rows[1:, 0])
        rows[:, :BLEND_HOURS] += np.outer(jumps, np.linspace(1, 0, BLEND_HOURS))
        return rows.ravel()[: 24 * days].clip(0).round(2)

    plants = {}
    for name in months[0]["renewable_generators"]:
        keys = ("power_output_minimum", "power_output_maximum")
        low, high = (joined([x["renewable_generators"][name][key] for x in blocks]) for key in keys)
        plants[name] = {keys[0]: np.minimum(low, high).tolist(), keys[1]: high.tolist()}
    return blocks[0] | {
        "time_periods": 24 * days,
        **{key: joined([x[key] for x in blocks]).tolist() for key in ("demand", "reserves")},
        "renewable_generators": plants,
        "ev_fleets": {"commuters": COMMUTERS},
    }


def run(command: str, path: Path, flags: list[str]) -> tuple[Document, Usage]:
    out = path.with_suffix(f".{command}.json")
    usage = timed_command(command, path, "--out", out, *flags)
    result = read_json(out)
    if (
        faults := [result["message"]]
        if "message" in result
        else audit(read_case(path), result).faults
    ):
        raise SystemExit(f"{out}: {faults[0]}")
    return result, usage


def rolled(case: Document, path: Path, flags: list[str]) -> Document:
    write_json(path, case)
    result, usage = run("roll", path, flags)
    gap = statistics.median(window["gap"] for window in result["windows"])
    return {"cost": result["cost"], "median_gap": gap, **usage._asdict()}


def measure_week(first_day: int, folder: Path, flags: list[str]) -> Document:
    row = rolled(long_case(first_day, 7), path := folder / f"weeks{first_day}.json", flags)
    whole, usage = run("solve", path, ["--no-prove"])
    return row | {"whole": {key: whole[key] for key in ("cost", "lower_bound")} | usage._asdict()}


def measure_length(days: int, folder: Path, flags: list[str]) -> Document:
    return rolled(long_case(0, days), folder / f"memory{days}.json", flags)


def length_cells(row: Document) -> list[str]:
    """Under `LENGTH_HEADINGS`."""
    return [f"{row['seconds']:.0f}", f"{row['megabytes']:,.0f}", f"{row['median_gap']:.2%}"]


def week_cells(row: Document) -> list[str]:
    """Under `WEEK_HEADINGS`."""
    whole = row["whole"]
    above = (f"{row['cost'] / whole[key] - 1:.2%}" for key in ("cost", "lower_bound"))
    return [*above, f"{row['seconds']:.0f}", f"{whole['seconds']:.0f}"]


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("what", choices=("weeks", "memory"))
    parser.add_argument("days", type=int, nargs="+", help="each week's first day; or each length")
    parser.add_argument("--out", type=Path, default=Path("out/rolling"), metavar="FOLDER")
    options, flags = parser.parse_known_args()
    options.out.mkdir(parents=True, exist_ok=True)
    if options.what == "weeks":
        print_head("Week from day", *WEEK_HEADINGS)
        for day in options.days:
            print_row(day, *week_cells(measure_week(day, options.out, flags)))
    else:
        print_head("Days", *LENGTH_HEADINGS)
        for days in options.days:
            print_row(days, *length_cells(measure_length(days, options.out, flags)))


if __name__ == "__main__":
    main()
