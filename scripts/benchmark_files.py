"""Read and solve case files with the `ucjax` command, and compare each cost with that of HiGHS."""

import argparse
import tempfile
import time
from pathlib import Path

from milp import Model
from timed_command import timed_command

from ucjax.audit.schedule import audit
from ucjax.formats.case_source import read_case
from ucjax.formats.json_file import read_json


def row(name: str, time_limit: float) -> str:
    began = time.perf_counter()
    case = read_case(name)
    reading = time.perf_counter() - began
    with tempfile.TemporaryDirectory() as folder:
        solving = timed_command(
            "solve", name, "--no-prove", "--out", Path(folder, "result.json")
        ).seconds
        cost = read_json(Path(folder, "result.json")).get("cost", float("inf"))
    against = "| not run | |"
    if time_limit:
        peer = Model(case).solve(gap=1e-4, time_limit=time_limit)
        best = audit(case, peer.result).cost if peer.result else float("nan")
        against = f"| {best:,.0f} | {cost / best - 1:.3%} | {cost / peer.bound - 1:.3%}"
    return (
        f"| {Path(name).name} | {len(case['thermal_generators'])} | {reading:.2f} s "
        f"| {solving:.0f} s | {cost:,.0f} {against} |"
    )


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("cases", nargs="+")
    parser.add_argument("--time-limit", type=float, default=40, help="of HiGHS; 0 leaves it out")
    options = parser.parse_args()
    print("| Case | Units | Reading | Command | ucjax | HiGHS | Above its cost | Above its bound |")
    print("|---" * 8 + "|")
    for name in options.cases:
        print(row(name, options.time_limit), flush=True)


if __name__ == "__main__":
    main()
