"""Solve seeded networks with PyPSA and with ucjax, and compare the costs.

The MILP's column shows that both tools read one problem. The search runs without a proof.
"""

import argparse
import logging
import math
import tempfile
import time
from pathlib import Path

from benchmark_network import print_head, print_row
from milp import Model
from pypsa_cases import pypsa_optimum, seeded_network
from timed_command import timed_command

from ucjax.audit.schedule import audit
from ucjax.formats.case_source import read_case
from ucjax.formats.json_file import read_json

GAP = 1e-6
HEADINGS = ("PyPSA's cost", "Its time", "Our MILP above it", "The search above it", "Its time")


def measure(seed: int, *sizes: int, searches: bool = True) -> dict[str, float]:
    """`sizes` are the counts of buses, units and periods. A cost without a schedule is infinite."""
    logging.disable(logging.WARNING)  # PyPSA reports each step
    network = seeded_network(seed, *sizes)
    with tempfile.TemporaryDirectory() as folder:
        export, result = Path(folder, "network"), Path(folder, "result.json")
        network.export_to_csv_folder(export)
        began = time.perf_counter()
        found = {"pypsa_cost": pypsa_optimum(network, GAP)}
        found["pypsa_seconds"] = time.perf_counter() - began
        case = read_case(export)
        schedule = Model(case).solve(gap=GAP).result
        found["milp_cost"] = audit(case, schedule).cost if schedule else math.inf
        if searches:
            found["seconds"] = timed_command("solve", export, "--no-prove", "--out", result).seconds
            found["cost"] = read_json(result).get("cost", math.inf)
    return found


def cells(found: dict[str, float]) -> list[str]:
    optimum, of_milp = found["pypsa_cost"], found["milp_cost"]
    of_search = ["not run", ""]
    if "cost" in found:
        of_search = [f"{found['cost'] / optimum - 1:z.3%}", f"{found['seconds']:.0f} s"]
    above = f"{of_milp / optimum - 1:z.4%}" if of_milp < math.inf else "none"
    return [f"{optimum:,.0f}", f"{found['pypsa_seconds']:.0f} s", above, *of_search]


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--seeds", type=int, nargs="+", default=range(6))
    parser.add_argument("--buses", type=int, default=5)
    parser.add_argument("--units", type=int, default=8)
    parser.add_argument("--periods", type=int, default=24)
    parser.add_argument("--no-search", action="store_true", help="compare only the two MILPs")
    options = parser.parse_args()
    sizes = (options.buses, options.units, options.periods)
    print_head("Seed", *HEADINGS)
    for seed in options.seeds:
        print_row(seed, *cells(measure(seed, *sizes, searches=not options.no_search)))


if __name__ == "__main__":
    main()
