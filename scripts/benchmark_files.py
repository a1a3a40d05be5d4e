"""Read and solve case files with the `ucjax` command, and compare each cost with that of HiGHS."""

import argparse
import math
import tempfile
import time
from pathlib import Path

from benchmark_network import print_head, print_row
from milp import Model
from timed_command import timed_command

from ucjax.audit.schedule import audit
from ucjax.formats.case_source import read_case
from ucjax.formats.json_file import read_json

PEER_SECONDS = 40
HEADINGS = (
    *("Units", "Reading, s", "Command, s", "ucjax", "HiGHS"),
    *("Above its cost", "Above its bound"),
)


def measure(name: str | Path, time_limit: float = PEER_SECONDS) -> dict[str, float]:
    began = time.perf_counter()
    case = read_case(name)
    row = {"units": len(case["thermal_generators"]), "reading": time.perf_counter() - began}
    with tempfile.TemporaryDirectory() as folder:
        usage = timed_command("solve", name, "--no-prove", "--out", out := Path(folder, "x.json"))
        row |= {"seconds": usage.seconds, "cost": read_json(out).get("cost", math.inf)}
    if time_limit:
        peer = Model(case).solve(gap=1e-4, time_limit=time_limit)
        best = audit(case, peer.result).cost if peer.result else math.nan
        row |= {"peer_cost": best, "peer_bound": peer.bound}
    return row


def cells(row: dict[str, float]) -> list[str]:
    """Under `HEADINGS`."""
    ours = [f"{row['units']}", f"{row['reading']:.2f}", f"{row['seconds']:.0f}"]
    if "peer_cost" not in row:
        return [*ours, f"{row['cost']:,.0f}", "not run", "", ""]
    above = (f"{row['cost'] / row[key] - 1:.3%}" for key in ("peer_cost", "peer_bound"))
    return [*ours, f"{row['cost']:,.0f}", f"{row['peer_cost']:,.0f}", *above]


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    add = parser.add_argument
    add("cases", nargs="+")
    add("--time-limit", type=float, default=PEER_SECONDS, help="of HiGHS; 0 leaves it out")
    options = parser.parse_args()
    print_head("Case", *HEADINGS)
    for name in options.cases:
        print_row(Path(name).name, *cells(measure(name, options.time_limit)))


if __name__ == "__main__":
    main()
